"""What select and sweep cost beside the usual procedures, and how often they err."""

import argparse
import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from _tables import estimate, table
from _timing import timed
from _usual import usual

import feasopt as fo

Rng = np.random.Generator
INVENTORY = fo.problems.inventory()
LIMITS = {"stockout": [0.01, 0.05, 0.1], "cost": [115, 120, 125, 130, 135]}
HAIR = 1e-6


def spent(runs: int, call: Callable[..., Any]) -> str:
    return estimate([call(rng=seed).n.sum() for seed in range(runs)])


def one_at_a_time(seed: int, limit: float) -> Callable[[Any], Any]:
    """Hand out the inventory's replications singly, though they are made in blocks."""

    def stream(system: fo.Batched, rng: Rng) -> Iterator[Any]:
        while block := system.f(rng, 200):
            yield from zip(block["cost"], block["stockout"] - limit, strict=True)

    streams = [
        stream(s, np.random.default_rng([seed, i]))
        for i, s in enumerate(INVENTORY.systems.values())
    ]
    return lambda systems: np.array([next(streams[i]) for i in systems])


def shared_noise(mean: float, rho: float, own: int, count: int, rng: Rng, n: int) -> Any:
    """On common streams, any two of these have correlation ``rho``."""
    z = rng.normal(size=(n, count + 1))
    return mean + np.sqrt(rho) * z[:, 0] + np.sqrt(1 - rho) * z[:, 1 + own]


def normal_draws(means: Any, rho: float, seed: int) -> Callable[[Any], Any]:
    rng = np.random.default_rng(seed)
    return lambda s: (means[s] + rng.normal(0, rho**0.5) + rng.normal(0, (1 - rho) ** 0.5, len(s)))[
        :, None
    ]


def costs(runs: int) -> Iterator[list[str]]:
    for limit in (0.05, 0.01):
        question = {"minimize": "cost", "within": 0.5, "tolerance": 0.001}
        yield [
            f"inventory: least cost with stockout ≤ {limit}",
            spent(runs, partial(fo.select, INVENTORY.systems, f"stockout <= {limit}", **question)),
            estimate(
                [usual(one_at_a_time(k, limit), 77, 0.5, 0.001) for k in range(runs // 5 + 2)]
            ),
        ]
    for count, name, rho in [
        (10, "every rival 0.3 behind", 0),
        (100, "every rival 0.3 behind", 0),
        (10, "means 0.3 apart", 0),
        (100, "means 0.3 apart", 0),
        (10, "every rival 0.3 behind, common streams with correlation 0.8", 0.8),
        (100, "every rival 0.3 behind, common streams with correlation 0.8", 0.8),
        (10, "every rival 0.3 behind, common streams that do not help", 0),
        (100, "every rival 0.3 behind, common streams that do not help", 0),
    ]:
        means = 0.3 * np.minimum(np.arange(count), count if "apart" in name else 1)
        paired = [
            fo.Batched(partial(shared_noise, mean, rho, i, count)) for i, mean in enumerate(means)
        ]
        common, question = "common" in name, {"minimize": 0, "within": 0.3}
        systems, times = (paired, 4_000 // (count + 10)) if common else (fo.Normal(means), 200)
        times = min(times, 2 * runs)
        yield [
            f"{count} systems, {name}",
            spent(times, partial(fo.select, systems, **question, common=common)),
            estimate([usual(normal_draws(means, rho, k), count, 0.3, 0) for k in range(times)]),
        ]


def other_questions(runs: int) -> Iterator[list[str]]:
    inside, designs = fo.Box(upper=[0]), fo.Normal(np.where(np.arange(1000) < 9, 0.5, -0.5))
    found = [fo.select(designs, inside, minimize=range(1000), rng=k) for k in range(runs)]
    simulated = estimate([np.count_nonzero(each.n) for each in found], 1)
    yield [
        "1,000 known costs, the tenth cheapest being the first feasible: designs simulated",
        simulated,
        "",
    ]
    for gap in (1.0, 0.2):
        yield [
            f"any feasible one of 16: one is {gap} sd inside, and five are on the boundary",
            spent(runs, partial(fo.select, fo.Normal([0, 1, 1] * 5 + [-gap]), inside)),
            spent(runs, partial(fo.classify, fo.Normal([-gap] * 16), inside)),
        ]

    def each_pair_of_limits(rng: int) -> int:
        """On one store, each system is run as often as its hardest question needs."""
        method = fo.Anytime(INVENTORY.tolerance)
        boxes = [
            fo.Box(upper=pair, names=list(LIMITS)) for pair in itertools.product(*LIMITS.values())
        ]
        call = partial(fo.classify, INVENTORY.systems, confidence=1 - 0.05 / len(boxes), rng=rng)
        return np.max([call(box, method).n for box in boxes], axis=0).sum()

    yield [
        "the inventory's 3 × 5 limits, by `sweep`",
        spent(runs, partial(fo.sweep, INVENTORY.systems, LIMITS, tolerance=INVENTORY.tolerance)),
        estimate([each_pair_of_limits(k) for k in range(runs // 10 + 2)]),
    ]


NOISES: dict[str, Callable[[Rng, int], Any]] = {
    "normal": lambda rng, n: rng.normal(size=n),
    "lognormal": lambda rng, n: (rng.lognormal(size=n) - np.exp(0.5)) / 2.16,
    "mostly zero": lambda rng, n: ((rng.random(n) < 0.05) * rng.exponential(size=n) - 0.05) / 0.31,
}


def noisy(means: Any, noise: str, scale: float, rng: Rng, n: int) -> Any:
    return np.column_stack([mean + scale * NOISES[noise](rng, n) for mean in means])


def wrong_picks(runs: int) -> Iterator[list[str]]:
    """The first output is the objective. Only the first system is ever a right pick."""
    flat, disc = (
        fo.Box(upper=[None, 0]),
        fo.parse_region("norm(x[1], x[2]) <= 2", names=[f"x[{j}]" for j in range(3)]),
    )
    over, best = 0.3 + HAIR, [0, -0.3]
    behind, outside = [[over, -0.3]] * 19, [[-1, over]] * 19
    on_a_curve = [[0, 1.7, 0]] + [[-1, 0, 2 + over]] * 10 + [[over, 1, 0]] * 9
    for name, means, region, noise, options in [
        ("rivals just over `within` behind", [best, *behind], flat, "normal", {}),
        ("the same, with one rival", [best, behind[0]], flat, "normal", {}),
        ("better systems just over the tolerance outside", [best, *outside], flat, "normal", {}),
        (
            "the same, with known costs",
            [best, *outside],
            flat,
            "normal",
            {"minimize": [1] + [0] * 19},
        ),
        ("nothing feasible", outside, flat, "normal", {}),
        ("nothing feasible", outside, flat, "mostly zero", {"minimize": range(19)}),
        ("rivals just over `within` behind", [best, *behind], flat, "lognormal", {}),
        ("the same, with one rival", [best, behind[0]], flat, "lognormal", {}),
        ("rivals just over `within` behind", [best, *behind], flat, "mostly zero", {}),
        (
            "the same, maximising",
            [[over, -0.3], *[best] * 19],
            flat,
            "lognormal",
            {"minimize": None, "maximize": 0},
        ),
        ("both kinds of rival, in a disc", on_a_curve, disc, "normal", {}),
        (
            "both kinds, on common streams",
            [best, *behind[:10], *outside[:9]],
            flat,
            "normal",
            {"common": True},
        ),
    ]:
        # Unequal noise keeps common streams from making the systems copies of each other.
        systems = [fo.Batched(partial(noisy, m, noise, 1 + i % 2 / 2)) for i, m in enumerate(means)]
        question = {"minimize": 0, "within": 0.3, "tolerance": 0.3} | options
        picks = [fo.select(systems, region, **question, rng=k).best for k in range(runs)]
        right = None if name == "nothing feasible" else 0
        yield [name, noise, estimate([100 * (pick != right) for pick in picks], 1)]


def wrong_after_looking(runs: int) -> Iterator[list[str]]:
    """Each region passes a hair from some system's true mean, on the side that its data lean to."""
    means = np.random.default_rng(0).uniform(-1, 1, (20, 2))
    for noise in NOISES:
        systems, wrong = [fo.Batched(partial(noisy, m, noise, 1)) for m in means], []
        for seed in range(runs):
            found = fo.sweep(systems, [[-0.5, 0.5]] * 2, max_per_system=1000, rng=seed)
            # No region can mislead unless a rectangle has missed, so the nearest miss is the one.
            room = np.minimum(found.upper - means, means - found.lower) / (
                found.upper - found.lower
            )
            i, j = np.unravel_index(room.argmin(), room.shape)
            way = np.eye(2)[j] * np.sign(found.means[i, j] - means[i, j])
            regions = [
                fo.Polyhedron([way], [way @ means[i] + HAIR]),
                fo.Polyhedron([-way], [-way @ means[i] - HAIR]),
                fo.Ball(means[i] + (50 + HAIR) * way, 50),
            ]
            errors = [
                found.at(region).verdicts
                == np.where(region.contains(means), "infeasible", "feasible")
                for region in regions
            ]
            wrong.append(100 * np.any(errors))
        yield [noise, estimate(wrong, 1)]


def speed(count: int) -> Iterator[list[str]]:
    means = np.random.default_rng(0).normal(size=(count, 2))
    systems, region = fo.Normal(means + 0.1 * np.sign(means)), fo.Box(upper=[None, 0])

    def per_replication(call: Callable[..., Any], **question: Any) -> float:
        seconds, found = timed(partial(call, systems, region, **question, rng=1), repeats=5)
        return seconds / found.n.sum()

    ratio = per_replication(fo.select, minimize=0, within=0.1) / per_replication(fo.classify)
    yield [f"{count:,} `Normal` systems", f"{ratio:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few runs, to see that it works")
    quick = parser.parse_args().quick
    runs = 2 if quick else 100
    shown = 1 if quick else None  # the rows of each table
    table("problem | `select` | the usual procedure", itertools.islice(costs(runs), shown))
    table(
        "problem | `select` or `sweep` | `classify`", itertools.islice(other_questions(runs), shown)
    )
    table("layout | noise | wrong picks, %", itertools.islice(wrong_picks(3 * runs), shown))
    table("noise | runs with any wrong verdict, %", wrong_after_looking(2 if quick else 300))
    table("problem | time a replication, `select` ÷ `classify`", speed(1000 if quick else 100_000))


if __name__ == "__main__":
    main()
