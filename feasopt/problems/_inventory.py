"""An (s, S) inventory benchmark, whose true means a Markov chain gives."""

from __future__ import annotations

from functools import cache, partial

import numpy as np
import scipy

from feasopt._regions.region import Box
from feasopt._results.names import Design
from feasopt._simulation.systems import Batched
from feasopt.problems._problem import Problem
from feasopt_solvers.program import Array

OUTPUTS = ("stockout", "cost")
PERIODS, DEMAND = 30, 25
SETUP, UNIT, HOLDING, SHORTAGE = 32, 3, 1, 5


def inventory() -> Problem:
    """The 77 inventory policies of Zhou, Andradóttir, Kim and Park, of which 33 are feasible.

    A replication is 30 periods from level S. In each, a level below s is ordered up to S at a
    cost of 32 + 3 a unit; Poisson(25) demand is met or backlogged; and a unit costs 1 to hold
    or 5 to be short of. The share of periods that end short must be at most 0.05, and the cost
    per period at most 120.

    Examples
    --------
    >>> problem = inventory()
    >>> problem.means[0].round(6).tolist(), int(problem.truth.sum())
    ([0.104411, 114.17628], 33)
    """
    policies = [(s, S) for s in range(20, 41, 2) for S in range(40, 101, 10)]
    return Problem(
        systems={
            Design({"s": s, "S": S}, between=","): Batched(
                partial(_simulate, s, S), mean=dict(zip(OUTPUTS, _true_means(s, S), strict=True))
            )
            for s, S in policies
        },
        region=Box(upper={"stockout": 0.05, "cost": 120}),
        means=np.array([_true_means(s, S) for s, S in policies]),
        tolerance={"stockout": 0.001, "cost": 0.5},
    )


def _simulate(s: int, S: int, rng: np.random.Generator, n: int) -> dict[str, Array]:
    ends = np.full((PERIODS + 1, n), S)
    for period, demand in enumerate(rng.poisson(DEMAND, (PERIODS, n))):
        ends[period + 1] = np.where(ends[period] < s, S, ends[period]) - demand
    cost = _ordering(s, S, ends[:-1]) + _keeping(ends[1:])
    return {"stockout": (ends[1:] < 0).mean(axis=0), "cost": cost.mean(axis=0)}


def _ordering(s: int, S: int, level: Array) -> Array:
    return np.where(level < s, SETUP + UNIT * (S - level), 0)


def _keeping(level: Array) -> Array:
    return np.where(level < 0, -SHORTAGE * level, HOLDING * level)


@cache
def _true_means(s: int, S: int) -> tuple[float, float]:
    """Carry the level's distribution through the periods. Demand above 120 is negligible."""
    levels, k = np.arange(s - 120, S + 1), np.arange(121)
    demand = np.exp(k * np.log(DEMAND) - DEMAND - scipy.special.gammaln(k + 1))
    chance, stockout, cost = (levels == S) * 1.0, 0.0, 0.0
    for _ in range(PERIODS):
        cost += chance @ _ordering(s, S, levels)
        stocked = chance[levels >= s]
        stocked[-1] += chance[levels < s].sum()
        chance = np.convolve(stocked, demand[::-1])
        cost += chance @ _keeping(levels)
        stockout += chance[levels < 0].sum()
    return float(stockout / PERIODS), float(cost / PERIODS)
