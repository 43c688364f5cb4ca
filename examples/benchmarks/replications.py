"""How many replications Anytime needs beside Batur–Kim, and how often each errs at the boundary."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from _tables import estimate, table

import feasopt as fo

FIRST_STAGES = (10, 15, 20, 30, 40, 50, 75, 100)


def totals(problem: Any, method: Any, confidence: float, runs: int, per: int) -> np.ndarray:
    call = {"method": method, "confidence": confidence}
    results = (fo.classify(problem.systems, problem.region, **call, rng=k) for k in range(runs))
    return np.array([result.n.sum() / per for result in results])


def against_batur_kim(quick: bool) -> Iterator[list[str]]:
    """F_A splits the 5% evenly between its screen and its constraints, so all hold 95%."""
    nine = fo.problems.batur_kim
    for name, problem, runs, per, usual in [
        ("nine systems", nine(), 400, 1, 10),
        ("the same, ε = 0.1", nine(epsilon=0.1), 100, 1, 10),
        ("111 copies of the nine, per nine", nine(copies=111), 10, 111, 10),
        ("one system, D1", nine("D1"), 600, 1, 10),
        ("one system, D3", nine("D3"), 100, 1, 10),
        ("one system, U2", nine("U2"), 600, 1, 10),
        ("inventory", fo.problems.inventory(), 40, 1, 20),
    ]:
        runs, stages = (2, [usual]) if quick else (runs, FIRST_STAGES)
        row = [name, estimate(totals(problem, fo.Anytime(problem.tolerance), 0.95, runs, per))]
        for screening, confidence in ((None, 0.95), (0.025, 0.975)):
            method = fo.BaturKim(problem.tolerance, screening=screening)
            found = {
                n: totals(problem, replace(method, n0=n), confidence, runs, per) for n in stages
            }
            best = min(found, key=lambda n0: found[n0].mean())
            row += [f"{estimate(found[usual])} ({usual})", f"{estimate(found[best])} ({best})"]
        yield row


def against_the_bound(count: int) -> Iterator[list[str]]:
    """No test at level β can average fewer than kl(β, 1 - β) / (½ log(1 + δ²)) replications."""
    for beta in (0.0005, 0.05):
        row, kl = [f"{beta}"], (1 - 2 * beta) * np.log((1 - beta) / beta)
        for delta in (0.1, 0.2, 0.3, 0.4, 0.5):
            systems, method = fo.Normal([-delta, delta] * count), fo.Anytime(scope="each")
            n = fo.classify(systems, fo.Box(upper=0), method, confidence=1 - beta, rng=0).n
            row.append(estimate(n * np.log1p(delta**2) / 2 / kl, 3))
        yield row


def wrong(systems: Any, region: fo.Region, method: Any, verdict: str, cap: int) -> str:
    result = fo.classify(systems, region, method, max_per_system=cap, rng=0)
    return estimate(100 * (result.verdicts == verdict), 1)


def normal_errors(count: int, cap: int) -> Iterator[list[str]]:
    for m in (1, 2, 10):
        way, shape = np.ones(m) / np.sqrt(m), np.diag(np.linspace(1, 9, m))
        for name, region, point, rho in [
            ("face", fo.Polyhedron([way], [0]), 0 * way, 0.7),
            ("corner", fo.Box(upper=np.zeros(m)), 0 * way, 0.0),
            ("corner", fo.Box(upper=np.zeros(m)), 0 * way, 0.9),
            ("ball", fo.Ball(np.zeros(m), 3), 3 * way, 0.7),
            ("ellipsoid", fo.Ellipsoid(np.zeros(m), shape), np.sqrt(shape) @ way, 0.7),
        ][: 1 if m == 1 else None]:
            cov, method = rho + (1 - rho) * np.eye(m), fo.Anytime(scope="each")
            yield [name, f"{m}", f"{rho}" * (m > 1)] + [
                wrong(
                    fo.Normal([point + hair * way] * count, cov=cov), region, method, verdict, cap
                )
                for hair, verdict in ((1e-9, "feasible"), (-1e-9, "infeasible"))
            ]


def what_extras_cost(runs: int) -> Iterator[list[str]]:
    problem = fo.problems.inventory()
    for step in (0.0, 1.0):
        counted = [Rounds(fo.Anytime(problem.tolerance, step=step)) for _ in range(runs)]
        call = partial(fo.classify, problem.systems, problem.region)
        spent = [call(method, rng=k).n.sum() for k, method in enumerate(counted)]
        yield [
            f"inventory, step = {step}",
            estimate([c.count for c in counted], 1),
            estimate(spent),
        ]

    def design(k: int, rng: np.random.Generator, n: int) -> Any:
        return {"wait": rng.normal(2.75 + k / 2, 1, n), "cost": np.full(n, 100.0 + k)}

    designs = [fo.Batched(partial(design, k)) for k in range(10)]
    for texts in (["wait <= 5"], ["wait <= 5", "cost <= 200"]):
        spent = [fo.classify(designs, fo.parse_region(texts), rng=k).n.sum() for k in range(runs)]
        yield [f"ten designs, {' and '.join(texts)}", "", estimate(spent)]


class Rounds:
    """A method that counts another's requests."""

    def __init__(self, method: Any) -> None:
        self.method, self.guarantee, self.count = method, method.guarantee, 0

    def steps(self, run: fo.Run) -> Iterator[Any]:
        for request in self.method.steps(run):
            self.count += 1
            yield request


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few runs, to see that it works")
    quick = parser.parse_args().quick
    count, cap = (20, 100) if quick else (4000, 10_000)
    table(
        "problem | Anytime | F_B, usual n0 | F_B, best n0 | F_A, usual n0 | F_A, best n0",
        against_batur_kim(quick),
    )
    table("β | δ = 0.1 | 0.2 | 0.3 | 0.4 | 0.5", against_the_bound(count))
    table(
        'boundary | m | correlation | wrong "feasible", % | wrong "infeasible", %',
        normal_errors(count // 2, cap),
    )
    plain = totals(fo.problems.batur_kim(), fo.Anytime(), 0.95, 2 if quick else 20, 1)
    print(f"\nThe nine systems, with no tolerance: {estimate(plain)}.")
    table("problem | rounds | replications", what_extras_cost(2 if quick else 40))


if __name__ == "__main__":
    main()
