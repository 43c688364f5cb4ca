"""Batur and Kim's fully sequential procedures F_B and F_A, and Lee's FDP, which is F_B's core."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from feasopt._inputs import checks
from feasopt._procedures.papers.spread import never_varied
from feasopt._procedures.papers.triangle import (
    NEVER,
    first_true,
    h_squared,
    half_width,
    in_row_units,
    linear_rows,
)
from feasopt._procedures.protocol import SCOPES, Run, Steps, percent
from feasopt._procedures.tolerances import along_the_constraints, checked_zones
from feasopt._regions.constraints import Rows
from feasopt._requirements.tolerances import Tolerance
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array


@dataclass(frozen=True)
class BaturKim:
    """Follow each constraint's partial sum until it leaves a triangle. For polyhedra.

    Parameters
    ----------
    tolerance
        A positive ε for every constraint, in its own units.
    n0
        The first stage, whose variances are kept throughout.
    screening
        α₀, to add F_A's test of the constraints' weighted sum. It is spent on top of
        ``1 - confidence``. None gives F_B.
    scope
        ``"all"`` holds the confidence for all systems together, ``"each"`` for each.
    """

    tolerance: Tolerance
    n0: int = 10
    screening: float | None = None
    scope: str = "all"

    def __post_init__(self) -> None:
        checks.whole("n0", self.n0, 2)
        checks.choice("scope", self.scope, SCOPES)
        if self.screening is not None:
            checks.fraction("screening", self.screening, 0.05)

    def steps(self, run: Run) -> Steps:
        given = along_the_constraints(run, checked_zones(run, self.tolerance), self)
        rows, epsilon = linear_rows(run, self, given)
        k, s, n0 = len(run.n) if self.scope == "all" else 1, len(epsilon), int(self.n0)
        if (self.screening or 0) >= run.confidence:
            raise InputError("screening leaves no confidence. Make it small, such as 0.05.")
        h2 = np.full(s, h_squared(1 - run.confidence, k * s, n0, independent=run.independent))
        yield run.first_stage(n0)
        epsilon = in_row_units(run, epsilon)
        if self.screening is not None:
            # The paper's weights, the products of the other tolerances, point the same way.
            w = 1 / epsilon
            rows = Rows((), np.vstack([rows.A, w @ rows.A]), np.append(rows.b, w @ rows.b))
            epsilon, h2 = (
                np.append(epsilon, s),
                np.append(h2, h_squared(self.screening, k, n0, independent=run.independent)),
            )
        yield from feasibility_check(run, rows, epsilon, h2, n0, tested=s)

    def guarantee(self, run: Run) -> str:
        if self.screening is None:
            return tolerance_guarantee(run, percent(run.confidence), self.scope)
        level = percent(run.confidence - self.screening)
        return tolerance_guarantee(run, f"1 − (α₀ + α₁) = {level}", self.scope)


def tolerance_guarantee(run: Run, level: str, scope: str) -> str:
    whom = "no system" if scope == "all" else "a given system"
    verb = "is" if scope == "all" else "is not"
    return (
        f"With probability at least {level}, {whom} {verb} given a verdict that is wrong by the "
        f"tolerance or more, if outputs are normal{' and systems independent' * run.independent}."
    )


def feasibility_check(
    run: Run, rows: Rows, epsilon: Array, h2: Array, n0: int, tested: int, c: int = 1
) -> Steps:
    """Go on from the first stage. Rows past the first ``tested`` can only eliminate."""
    run.explain(partial(never_varied, run))
    everyone = run.systems
    variance = np.einsum("km,rmn,kn->rk", rows.A, run.cov(everyone), rows.A, optimize=True)
    spread, sums = h2 * np.maximum(variance, 0.0), n0 * rows.values(run.mean(everyone))
    passed = np.zeros(sums.shape, dtype=bool)

    def follow(systems: Array, path: Array, n: Array) -> Array:
        """Take partial sums (s, depth, k) up to each system's verdict; return how many steps."""
        width = half_width(n[:, :, None], epsilon, spread[systems, None], c)
        below, above = first_true(path <= -width), first_true((path >= width) & (path > -width))
        below[:, tested:] = NEVER
        below[passed[systems]] = -1
        out, through = np.where(above < below, above, NEVER).min(axis=1), below[:, :tested].max(1)
        last = np.minimum(np.minimum(out, through), path.shape[1] - 1)
        ended = np.minimum(out, through) < NEVER
        run.decide(systems[ended], (through < out)[ended])
        passed[systems], sums[systems] = below <= last[:, None], path[np.arange(len(path)), last]
        return last + 1

    def walk(systems: Array, ahead: Array) -> Array:
        path = sums[systems, None] + np.cumsum(ahead @ rows.A.T - rows.b, axis=1)
        return follow(systems, path, run.n[systems, None] + np.arange(1, ahead.shape[1] + 1))

    follow(everyone, sums[:, None].copy(), run.n[:, None])
    while len(live := run.live):
        yield live, 1, walk
