"""The oracles on a stack of points, against a compiled CVXPY problem solved in a loop."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from _timing import timed

import feasopt as fo

M, ROWS = 6, 20
Constraints = Callable[[Any], list[Any]]


def regions(rng: np.random.Generator) -> dict[str, tuple[fo.Region, Constraints]]:
    A, b = rng.normal(size=(ROWS, M)), rng.uniform(0.5, 1.5, ROWS)
    L = np.linalg.qr(rng.normal(size=(M, M)))[0] * rng.uniform(0.5, 2, M)
    ellipsoid, F = fo.Ellipsoid(np.zeros(M), L @ L.T), np.linalg.inv(L)
    return {
        "polyhedron": (fo.Polyhedron(A, b), lambda x: [A @ x <= b]),
        "ball": (fo.Ball(np.zeros(M), 1), lambda x: [cp.norm(x) <= 1]),
        "ellipsoid": (ellipsoid, lambda x: [cp.norm(F @ x) <= 1]),
        "ellipsoid & polyhedron": (
            ellipsoid & fo.Polyhedron(A, b),
            lambda x: [cp.norm(F @ x) <= 1, A @ x <= b],
        ),
    }


def loop(constraints: Constraints, oracle: str, solver: str) -> Callable[..., np.ndarray]:
    """Return the baseline, already compiled."""
    u, center, sigma = cp.Variable(M), cp.Parameter(M), cp.Parameter(M)
    squared = oracle == "separating_hyperplane"
    goal = cp.sum_squares(u) if squared else cp.norm(u, "inf")
    problem = cp.Problem(cp.Minimize(goal), constraints(center + cp.multiply(sigma, u)))

    def solve(centers: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
        values = []
        for center.value, sigma.value in zip(centers, sigmas, strict=True):
            values.append(problem.solve(solver=solver, enforce_dpp=True))
        return np.sqrt(values) if squared else np.array(values)

    solve(np.ones((1, M)), np.ones((1, M)))
    return solve


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few points, to see that it works")
    count = 60 if parser.parse_args().quick else 10_000
    rng = np.random.default_rng(0)
    made = regions(rng)
    # Every point is outside, so that none is answered by a mere test of membership.
    centers = rng.normal(size=(count, M))
    centers *= rng.uniform(3, 8, (count, 1)) / np.linalg.norm(centers, axis=1, keepdims=True)
    sigmas = rng.uniform(0.5, 1.5, (count, M))
    oracles = ("separating_hyperplane", "touching_rectangle")
    cases = [(name, oracle, "auto", "CLARABEL") for name in made for oracle in oracles]
    for ours, theirs in (("ecos", "ECOS"), ("cvxpy:clarabel", "CLARABEL")):
        if ours in fo.solvers.available():
            cases += [("polyhedron", oracle, ours, theirs) for oracle in oracles]

    print("| region | oracle | solver | loop on | times faster | largest relative difference |")
    print("|---|---|---|---|---|---|")
    for name, oracle, ours, theirs in cases:
        (region, constraints), size = made[name], count if ours == "auto" else count // 5
        points = centers[:size], sigmas[:size]
        slow, expected = timed(partial(loop(constraints, oracle, theirs), *points), 1)
        fast, found = timed(partial(getattr(fo.oracles, oracle), region, *points, solver=ours), 3)
        outside = ~region.contains(points[0])
        difference = np.abs(found.value / expected - 1)[outside].max()
        cells = [
            name,
            f"`{oracle}`",
            ours,
            theirs.title(),
            f"{slow / fast:,.1f}",
            f"{difference:.0e}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
