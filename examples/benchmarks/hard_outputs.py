"""How often Anytime errs on skewed, mostly-zero and jumping outputs, and what its guards cost."""

import argparse
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from _tables import estimate, table

import feasopt as fo

Rng = np.random.Generator
Draw = Callable[[Rng, int], Any]
# Demand at three facilities, as in SimOpt's facility-sizing model after Rengarajan and Morton.
DEMAND = [100, 100, 100], [[2000, 1500, 500], [1500, 2000, 750], [500, 750, 2000]]


def exponential(rng: Rng, n: int) -> Any:
    return rng.exponential(size=n)


def lognormal(sigma: float, rng: Rng, n: int) -> Any:
    return rng.lognormal(0, sigma, n)


def zero_inflated(chance: float, size: float, rng: Rng, n: int) -> Any:
    return (rng.random(n) < chance) * rng.exponential(size, n)


def jumping(chance: float, size: float, rng: Rng, n: int) -> Any:
    return rng.normal(10, 1, n) + size * (rng.random(n) < chance)


def unmet_demand(capacity: float, rng: Rng, n: int) -> Any:
    demand = rng.multivariate_normal(*DEMAND, 2 * n + 20)
    return np.maximum(demand[(demand >= 0).all(axis=1)][:n] - capacity, 0).sum(axis=1)


def bad_days(rng: Rng, n: int) -> Any:
    """On 4% of days half of the arrivals are lost, so 2% are on average."""
    arrivals, share = rng.poisson(100, n), 0.5 * (rng.random(n) < 0.04)
    served = arrivals * (1 - share)
    return {"arrivals": arrivals, "served": served, "share": share, "pct": 100 * share}


def beside_noise(draw: Draw, rng: Rng, n: int) -> Any:
    return {"x": draw(rng, n), "y": rng.normal(1, 0.1, n)}


def own_level(level: float, rng: Rng, n: int) -> Any:
    return level + 100 * (rng.random(n) < 0.02)


# Each kind of output, with its true mean.
OUTPUTS: dict[str, tuple[Draw, float]] = {
    "exponential": (exponential, 1),
    "lognormal, σ = 1": (partial(lognormal, 1), np.exp(0.5)),
    "lognormal, σ = 2": (partial(lognormal, 2), np.exp(2)),
    "0, or Exp(100) at 3%": (partial(zero_inflated, 0.03, 100), 3),
    "N(10, 1), plus 100 at 2%": (partial(jumping, 0.02, 100), 12),
}


@dataclass
class Case:
    """Systems, and for each the verdict that would be wrong; "any" for a mean on the boundary."""

    draws: list[Draw]
    region: fo.Region
    wrong: Any
    settings: dict[str, Any] = field(default_factory=dict)

    def run(self, seed: int) -> tuple[bool, float, float]:
        systems = [fo.Batched(draw) for draw in self.draws]
        result = fo.classify(systems, self.region, rng=seed, **self.settings)
        errs = (
            result.verdicts != "undecided" if "any" in self.wrong else result.verdicts == self.wrong
        )
        return errs.any(), len(result.undecided) / len(systems), result.n.mean()

    def measure(self, runs: int) -> list[str]:
        with ProcessPoolExecutor(2) as pool:
            errs, left, n = np.transpose([*(pool.map if runs > 2 else map)(self.run, range(runs))])
        return [f"{runs:,}", estimate(100 * errs, 1), estimate(100 * left, 1), estimate(n)]


def on_the_limit(quick: bool) -> Iterator[list[str]]:
    """Either verdict counts as wrong, so this covers upper and lower limits together."""
    for name, (draw, mean) in OUTPUTS.items():
        row = [name]
        for count, runs in (
            ((20, 2),) * 4 if quick else ((1, 1000), (20, 200), (100, 100), (1000, 30))
        ):
            case = Case(
                [draw] * count, fo.Box(upper=mean), "any", {"max_per_system": 40 if quick else 1000}
            )
            row.append(case.measure(runs)[1])
        yield row


def other_regions(quick: bool) -> Iterator[list[str]]:
    for name, (draw, mean) in OUTPUTS.items():
        row = [name]
        for text in (f"x + 2*y >= {mean + 2}", f"x^2 + y^2 <= {mean**2 + 1}"):
            draws, cap = [partial(beside_noise, draw)] * 20, 40 if quick else 1000
            case = Case(draws, fo.parse_region(text), "any", {"max_per_system": cap})
            row.append(case.measure(2 if quick else 100)[1])
        yield row


def clear_of_the_limit(quick: bool) -> Iterator[list[str]]:
    plants = [partial(unmet_demand, capacity) for capacity in range(170, 250, 5)]
    truth = np.array(
        [plant(np.random.default_rng(0), 10**4 if quick else 10**6).mean() for plant in plants]
    )
    wrong, rare = (
        np.where(truth <= 0.5, "infeasible", "feasible").tolist(),
        partial(zero_inflated, 0.03),
    )
    cases = {
        "16 plant sizes, unmet demand ≤ 0.5": (Case(plants, fo.Box(upper=0.5), wrong), 200),
        **{
            f"100 systems with bad days, `{text}`": (
                Case([bad_days] * 100, fo.parse_region(text), "feasible"),
                40,
            )
            for text in ("served >= 99%*arrivals", "pct <= 1", "share <= 1%")
        },
        "1,000 lognormal (σ = 1), 10% over the limit": (
            Case([partial(lognormal, 1)] * 1000, fo.Box(upper=np.exp(0.5) / 1.1), "feasible"),
            30,
        ),
        "one system, 0 or Exp(100) at 3%, limit 1.5": (
            Case([partial(rare, 100)], fo.Box(upper=1.5), "feasible"),
            1000,
        ),
        "ten systems, 0 or Exp(30) at 3%, limit 4": (
            Case([partial(rare, 30)] * 10, fo.Box(upper=4), "infeasible"),
            200,
        ),
    }
    for name, (case, runs) in cases.items():
        case.settings = {"max_per_system": 30 if quick else 100_000}
        yield [name, *case.measure(2 if quick else runs)]


def beyond_the_guards(quick: bool) -> Iterator[list[str]]:
    jump, seldom = partial(jumping, 0.02, 100), partial(zero_inflated, 0.001, 3000)
    cases = {
        "one system, N(10, 1) plus 100 at 2%, limit 11": Case([jump], fo.Box(upper=11), "feasible"),
        "five such systems": Case([jump] * 5, fo.Box(upper=11), "feasible"),
        "one such system among 19 that never jump": Case(
            [jump] + [partial(jumping, 0, 0)] * 19,
            fo.Box(upper=11),
            ["feasible"] + ["infeasible"] * 19,
        ),
        "one system, 0 or Exp(3,000) at 0.1%, limit 1.5": Case(
            [seldom], fo.Box(upper=1.5), "feasible"
        ),
        "two systems, fixed at 10 and 10.5 but for 100 more at 2%, limit 11": Case(
            [partial(own_level, level) for level in (10, 10.5)], fo.Box(upper=11), "feasible"
        ),
    }
    for name, case in cases.items():
        yield [name, *case.measure(2 if quick else 400)[:2]]


def three_rows(count: int) -> str:
    rng, region = np.random.default_rng(0), fo.parse_region("x <= 0.9")
    frames = (pd.DataFrame({"x": rng.poisson(1.1, 3)}) for _ in range(count))
    return estimate([100 * len(fo.assess(f, region, tolerance=0.1).feasible) for f in frames], 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few runs, to see that it works")
    quick = parser.parse_args().quick
    table(
        "case | runs | any wrong, % | undecided systems, % | replications a system",
        clear_of_the_limit(quick),
    )
    print(f'\nThree rows of Poisson(1.1): {three_rows(20 if quick else 1000)}% wrong "feasible".')
    table("output | 1 system | 20 | 100 | 1,000", on_the_limit(quick))
    table("output | sloped lower limit | curved", other_regions(quick))
    table("case | runs | any wrong, %", beyond_the_guards(quick))


if __name__ == "__main__":
    main()
