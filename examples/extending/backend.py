"""A new back end: Clarabel, called directly. It takes linear, quadratic and cone programs."""

from collections.abc import Callable

import clarabel
import numpy as np
from scipy import sparse

import feasopt as fo
from feasopt.solvers import Backend, Capability, Program, Solution, Status

STATUSES = {
    "Solved": Status.OPTIMAL,
    "AlmostSolved": Status.INACCURATE,
    "PrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "MaxIterations": Status.LIMIT,
    "MaxTime": Status.LIMIT,
}


class Clarabel(Backend):
    name = "clarabel"
    capabilities = frozenset(map(Capability, ["linear", "quadratic", "cone", "duals"]))

    def build(self, program: Program) -> Callable[[], Solution]:
        # Clarabel minimises ½ xᵀP x + c·x with h - G x in a product of cones.
        p, eye, sense = program, np.eye(len(program.c)), -1 if program.maximize else 1
        G, h = np.vstack([p.A, -eye, eye]), np.concatenate([p.b, -p.lower, p.upper])
        G, h = G[np.isfinite(h)], h[np.isfinite(h)]
        cones = [clarabel.NonnegativeConeT(len(h)), clarabel.ZeroConeT(len(p.b_eq))]
        cones += [clarabel.SecondOrderConeT(len(k.f) + 1) for k in p.cones]
        G = sparse.csc_matrix(np.vstack([G, p.A_eq, *(-np.vstack([k.d, k.F]) for k in p.cones)]))
        h = np.concatenate([h, p.b_eq, *(np.append(k.e, k.f) for k in p.cones)])
        P = sparse.csc_matrix(np.triu(0 * eye if p.P is None else sense * p.P))

        settings = clarabel.DefaultSettings()
        limits = {"max_iter": self.max_iterations or 200, "time_limit": self.time_limit or np.inf}
        for option, value in ({"verbose": False} | limits | self.options).items():
            setattr(settings, option, value)

        def run() -> Solution:
            answer = clarabel.DefaultSolver(P, sense * p.c, G, h, cones, settings).solve()
            native, duals = str(answer.status), np.array(answer.z[: len(p.b)])
            return Solution(STATUSES.get(native, Status.FAILED), native, np.array(answer.x), duals)

        return run


if __name__ == "__main__":
    fo.solvers.register("clarabel", Clarabel())
    if faults := fo.solvers.conformance("clarabel"):
        raise SystemExit("\n".join(faults))
    found = fo.oracles.separating_hyperplane(fo.Ball([0, 0], 1), [3, 4], 1, solver="clarabel")
    print(f"It conforms, and puts (3, 4) at {found.value:.6f} from the unit disc.")
