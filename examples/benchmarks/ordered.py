"""What a declared order saves, beside plain runs and a flat 30 replications a design."""

import argparse
import itertools
import resource
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import _clinic
import numpy as np
from _stations import SIX, THREE, TWO, Stations
from _tables import estimate, table, wrong_of

import feasopt as fo

FLAT = 30
FALLS = {"wait": -1}
PROBLEMS = {"900, two stations": TWO, "3,375, three": THREE, "a million, six": SIX}


def outcome(found: list[Any], is_wrong: Callable[[Any], bool]) -> list[str]:
    return [estimate([each.n.sum() for each in found]), wrong_of(map(is_wrong, found))]


def flat_averages(problem: Stations, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each design's cost, true wait and average. A mean of Gamma draws is a Gamma draw."""
    stations = range(len(problem.loads))
    designs = np.indices([problem.most] * len(stations)).reshape(len(stations), -1).T + 1
    means = problem.waits[stations, designs]
    noise = np.random.default_rng(seed).gamma(4 * FLAT, 1 / (4 * FLAT), means.shape)
    return designs @ problem.prices, means.sum(axis=1), (noise * means).sum(axis=1)


def flat_errs(problem: Stations, seed: int) -> tuple[bool, bool]:
    """Tell whether the flat plan's pick is wrong, and whether its map is, by our own standard."""
    costs, truth, average = flat_averages(problem, seed)
    passes, share = average <= problem.limit, truth / problem.limit
    pick = np.where(passes, costs, np.inf).argmin()
    wrong_pick = share[pick] >= 1.02 or costs[pick] > problem.least_cost
    return bool(wrong_pick), bool(np.where(passes, share >= 1.02, share <= 0.98).any())


def stations(problems: dict[str, Stations], runs: int) -> Iterator[list[str]]:
    for name, problem in problems.items():
        count, large = problem.most ** len(problem.loads), problem is SIX
        flat = np.array([flat_errs(problem, seed) for seed in range(runs * (1 if large else 10))])
        question = partial(fo.select, problem.space(), problem.requirement, minimize=problem.cost)
        found = [question(monotone=FALLS, rng=k) for k in range(runs // (4 if large else 1))]
        plain = [] if large else [question(rng=k).n.sum() for k in range(runs // 10 + 2)]
        yield [
            f"cheapest of {name}",
            *outcome(found, lambda each, problem=problem: not problem.is_right(each)),
            estimate(plain) if plain else "",
            f"{FLAT * count:,}",
            wrong_of(flat[:, 0]),
        ]
        if not large:
            question = partial(fo.classify, problem.space(), problem.requirement)
            found = [question(monotone=FALLS, rng=k) for k in range(runs // 4 + 2)]
            yield [
                f"map of {name}",
                *outcome(found, problem.any_wrong),
                estimate([question(rng=k).n.sum() for k in range(runs // 10 + 2)]),
                f"{FLAT * count:,}",
                wrong_of(flat[:, 1]),
            ]


def flat_clinic(seed: int) -> dict[str, int]:
    """Dearer designs cannot change the pick, so they need not really be run."""
    rng = np.random.default_rng(seed)
    return next(
        staff
        for staff in _clinic.designs()
        if np.concatenate([_clinic.clinic(rng, **staff)["waits"] for _ in range(FLAT)]).mean()
        <= _clinic.LIMIT
    )


def clinic(runs: int, budget: int | None) -> Iterator[list[str]]:
    space = fo.Space(_clinic.clinic, **_clinic.STAFF)
    question = partial(fo.select, space, _clinic.REQUIREMENT, minimize=_clinic.cost, budget=budget)

    def is_wrong(found: fo.Selection) -> bool:
        return found.best is not None and not _clinic.is_right(found.best.parameters)

    for name, monotone in (("`select`, with the order", {"mean(waits)": -1}), ("`select`", None)):
        found = [question(monotone=monotone, rng=k, progress=False) for k in range(runs)]
        yield [name, *outcome(found, is_wrong)]
    if budget is None:
        wrong = [not _clinic.is_right(flat_clinic(seed)) for seed in range(2 * runs)]
        yield [f"a flat {FLAT} a design", f"{FLAT * len(_clinic.designs()):,}", wrong_of(wrong)]


def on_a_grid(noise: str, wait: Callable[[int], float], rng: Any, n: int, a: int, b: int) -> Any:
    if noise == "normal":
        return {"wait": rng.normal(wait(a + b), 0.5, n)}
    if noise == "growing":
        return {"wait": rng.normal(wait(a + b), 0.1 / (0.1 + abs(wait(a + b) - 1)), n)}
    return {"wait": wait(a + b) * (rng.random(n) < 0.04) * rng.uniform(0, 50, n)}


def errors(runs: int) -> Iterator[list[str]]:
    """Designs with a + b < 8 are just unacceptable, and the others just desirable or better."""
    shapes: dict[str, Callable[[int], float]] = {
        "flat stretches, a step": lambda total: 1.2 if total < 8 else 0.8,
        "a slope": lambda total: 1.2 * 1.5 ** (7 - total),
    }
    for (shape, wait), noise in itertools.product(shapes.items(), ["normal", "growing", "zero"]):
        space = fo.Space(fo.Batched(partial(on_a_grid, noise, wait)), a=range(8), b=range(8))
        question: dict[str, Any] = {"region": "wait <= 1 ± 0.2", "monotone": FALLS}
        picks, maps, refused = [], [], 0
        for seed in range(runs):
            try:
                best = fo.select(space, **question, minimize=lambda a, b: a + b, rng=seed).best
                picks.append(best is None or sum(best.parameters.values()) != 8)
                result = fo.classify(space, **question, rng=seed)
            except fo.InputError:
                refused += 1
                continue
            enough = [sum(name.parameters.values()) >= 8 for name in result.names]
            maps.append((result.verdicts == np.where(enough, "infeasible", "feasible")).any())
        told = {"growing": "grows toward the limit", "zero": "zero in 96%"}.get(noise, noise)
        yield [shape, told, wrong_of(picks), wrong_of(maps), f"{refused} of {runs}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few runs, to see that it works")
    quick = parser.parse_args().quick
    problems = {"144, two stations": Stations((4.3, 7.6), (3, 2), 12, 0.4)} if quick else PROBLEMS
    table(
        "question | with the order | wrong | without it | a flat 30 | wrong",
        stations(problems, 2 if quick else 40),
    )
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")
    table(
        "truth | noise | wrong picks | wrong maps | order refused",
        itertools.islice(errors(2 if quick else 60), 1 if quick else None),
    )
    table("SimPy clinic | replications | wrong", clinic(2, 200) if quick else clinic(6, None))


if __name__ == "__main__":
    main()
