"""What ``threshold`` costs and how often it errs, beside noisyopt and bisection on averages."""

import argparse
import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import noisyopt
import numpy as np
from _tables import estimate, table, wrong_of

import feasopt as fo

FLAT = 30


class Case(NamedTuple):
    """``draw(rng, n, x)`` has a mean that rises through ``limit`` at ``root``."""

    name: str
    draw: Callable[..., Any]
    limit: float
    root: float
    span: tuple[float, float]
    within: float


def normal(mean: Callable[[float], float], sd: Callable[[float], float] = lambda x: 1) -> Any:
    return lambda rng, n, x: rng.normal(mean(x), sd(x), n)


def queue(rng: np.random.Generator, n: int, x: float) -> Any:
    return x / (1 - x) * rng.gamma(4, 1 / 4, n)


def mostly_zero(rng: np.random.Generator, n: int, x: float) -> Any:
    return (rng.random(n) < 0.04) * rng.exponential(25 * x, n)


SPAN = (0.0, 10.0)
COSTS = [
    Case("x/(1 − x) × Gamma(4, ¼) ≤ 3, within 0.01", queue, 3, 0.75, (0.05, 0.98), 0.01),
    Case("N(x, 1) ≤ 3.37, within 0.1", normal(float), 3.37, 3.37, SPAN, 0.1),
    Case("N(x, 0.01) ≤ 3.37, within 0.1", normal(float, lambda x: 0.01), 3.37, 3.37, SPAN, 0.1),
]
HARD = [
    Case("flat, just under the limit", normal(lambda x: max(x, 6.7)), 7, 7, SPAN, 0.5),
    Case("a root near one end", normal(float), 0.1, 0.1, SPAN, 0.5),
    Case("a step", normal(lambda x: 2 * (x > 3.3)), 1, 3.3, SPAN, 0.01),
    Case("a lopsided step", normal(lambda x: 0.8 + 50 * (x > 3.3)), 1, 3.3, SPAN, 0.01),
    Case("a probability of 10%", lambda rng, n, x: rng.random(n) < x / 30, 0.1, 3, SPAN, 1),
    Case("zero in 96%", mostly_zero, 3, 3, (0.1, 10), 2),
    Case("noise that grows", normal(float, lambda x: 2 / (1 + abs(x - 4))), 4, 4, SPAN, 0.5),
]
Answer = tuple[int, bool]  # the replications, and whether the answer is wrong


def ours(case: Case, seed: int) -> Answer:
    system, over = fo.Batched(case.draw), {"x": case.span}
    found = fo.threshold(system, f"y <= {case.limit}", over=over, within=case.within, rng=seed)
    too_high = found.feasible_at is not None and found.feasible_at > case.root
    too_low = found.infeasible_at is not None and found.infeasible_at < case.root
    return found.n, too_high or too_low or found.status != "found"


def by_noisyopt(case: Case, seed: int) -> Answer:
    """Its defaults, with error control. It interpolates within its last bracket."""
    rng, calls = np.random.default_rng(seed), itertools.count()

    def once(x: float) -> float:
        next(calls)
        return case.draw(rng, 1, x)[0] - case.limit

    with warnings.catch_warnings(action="ignore"):
        found = noisyopt.bisect(noisyopt.AveragedFunction(once), *case.span, xtol=case.within)
    return next(calls), not abs(found - case.root) <= case.within / 2


def by_averages(case: Case, seed: int) -> Answer:
    rng, (low, high), spent = np.random.default_rng(seed), case.span, 0
    while high - low > case.within:
        middle, spent = (low + high) / 2, spent + FLAT
        passes = np.mean(case.draw(rng, FLAT, middle)) <= case.limit
        low, high = (middle, high) if passes else (low, middle)
    return spent, not abs((low + high) / 2 - case.root) <= case.within / 2


def rows(cases: list[Case], runs: int) -> Iterator[list[str]]:
    for case in cases:
        row = [case.name]
        for search in (ours, by_noisyopt, by_averages):
            spent, wrong = zip(*(search(case, seed) for seed in range(runs)), strict=True)
            row += [estimate(spent), wrong_of(wrong)]
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few runs, to see that it works")
    quick = parser.parse_args().quick
    header = "case | `threshold` | wrong | `noisyopt` | wrong | averages of 30 | wrong"
    table(header, rows(COSTS[-1:], 2) if quick else rows(COSTS + HARD, 60))


if __name__ == "__main__":
    main()
