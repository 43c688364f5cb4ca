"""A default run on a callable or a modelled region, beside the same set in plain algebra."""

import argparse
import itertools
from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np
from _tables import table
from _timing import timed

import feasopt as fo


def network(m: int, density: float) -> tuple[fo.Region, fo.Polyhedron]:
    """A set of products can be served if the plants that make any of them have the capacity."""
    rng = np.random.default_rng(m)
    can_make, capacity = (
        np.eye(m, dtype=bool) | (rng.random((m, m)) < density),
        rng.uniform(5, 15, m),
    )
    x, y = cp.Variable(m), cp.Variable((m, m), nonneg=True)
    flows = [y[~can_make] == 0, cp.sum(y, axis=1) <= capacity, cp.sum(y, axis=0) >= x]
    sets = np.array(list(itertools.product([0, 1], repeat=m))[1:])
    return fo.from_cvxpy(x, flows), fo.Polyhedron(sets, (sets @ can_make.T > 0) @ capacity)


def near_the_boundary(region: fo.Region, count: int, positive: bool) -> fo.Normal:
    """Unit-variance systems, each 0.15 to 0.6 along a ray to one side of the boundary."""
    rng = np.random.default_rng(0)
    ways = rng.normal(size=(count, region.dim))
    ways = np.abs(ways) if positive else ways
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    low, high = np.zeros(count), np.full(count, 1e3)
    for _ in range(40):
        middle = (low + high) / 2
        inside = region.contains(middle[:, None] * ways)
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    offsets = rng.uniform(0.15, 0.6, count) * rng.choice([-1, 1], count)
    return fo.Normal((low + offsets)[:, None] * ways)


def runs(quick: bool) -> Iterator[list[str]]:
    x, signs = cp.Variable(3), np.array(list(itertools.product([-1, 1], repeat=3)))
    cases = {
        "a ball as a callable, m = 4": (
            fo.Convex(lambda x: x @ x - 9, 4),
            fo.Ball([0] * 4, 3),
            100,
        ),
        "`norm1(x) <= 3`": (
            fo.from_cvxpy(x, [cp.norm1(x) <= 3]),
            fo.Polyhedron(signs, [3] * 8),
            30,
        ),
        "`max(x) <= 3`": (fo.from_cvxpy(x, [cp.max(x) <= 3]), fo.Box(upper=[3] * 3), 30),
        "`sum_largest(x, 2) <= 3`": (
            fo.from_cvxpy(x, [cp.sum_largest(x, 2) <= 3]),
            fo.Polyhedron(1 - np.eye(3), [3] * 3),
            30,
        ),
        "a network of four plants": (*network(4, 0.4), 200),
    }
    cases |= {} if quick else {"a network of ten plants": (*network(10, 0.2), 50)}
    for name, (general, algebra, count) in cases.items():
        systems = near_the_boundary(algebra, 2 if quick else count, "ball" not in name)
        (ours, found), (base, expected) = (
            timed(partial(fo.classify, systems, region, rng=0), 1 if quick else 3)
            for region in (general, algebra)
        )
        yield [
            name,
            f"{len(systems)}",
            f"{ours / base:.1f}",
            f"{found.n.sum() / expected.n.sum():.2f}",
        ]


def accuracy(quick: bool) -> Iterator[list[str]]:
    for m in (3,) if quick else (3, 6, 10, 13):
        model, facets = network(m, 0.25)
        means, row = near_the_boundary(facets, 12, True).means, [f"{m}"]
        for oracle in (fo.oracles.separating_hyperplane, fo.oracles.inscribed_ellipsoid):
            found, truth = oracle(model, means, 1).lower, oracle(facets, means, 1).value
            row.append(f"{np.abs(found[truth > 0] / truth[truth > 0] - 1).max():.0e}")
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it works")
    quick = parser.parse_args().quick
    table("region | systems | time ÷ algebra's | replications ÷ algebra's", runs(quick))
    table("plants | distance from outside | distance from inside", accuracy(quick))


if __name__ == "__main__":
    main()
