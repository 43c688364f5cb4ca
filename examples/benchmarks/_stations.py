"""Stations in a row, each an M/M/c queue whose mean wait is known, for the ordered searches."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import feasopt as fo

LONGEST_WAIT = 20.0


def mean_wait(load: float, servers: int) -> float:
    """Erlang's mean wait in queue, with unit service times; capped, and more if it is unstable."""
    if servers <= load:
        return LONGEST_WAIT + load - servers
    blocked = 1.0
    for k in range(1, servers + 1):
        blocked = load * blocked / (k + load * blocked)
    delayed = blocked / (1 - load / servers * (1 - blocked))
    return min(delayed / (servers - load), LONGEST_WAIT)


@dataclass(frozen=True)
class Stations:
    """The total wait is limited, with a tolerance of 2% of the limit."""

    loads: tuple[float, ...]
    prices: tuple[int, ...]
    most: int
    limit: float

    @cached_property
    def waits(self) -> np.ndarray:
        return np.array([[mean_wait(a, c) for c in range(self.most + 1)] for a in self.loads])

    @property
    def servers(self) -> dict[str, range]:
        return {f"c{i}": range(1, self.most + 1) for i in range(len(self.loads))}

    @property
    def requirement(self) -> str:
        return f"wait <= {self.limit} ± {0.02 * self.limit:g}"

    def draw(self, rng: np.random.Generator, n: int, **servers: int) -> dict[str, Any]:
        means = self.waits[range(len(servers)), list(servers.values())]
        return {"wait": rng.gamma(4, 1 / 4, (n, len(means))) @ means}

    def space(self) -> fo.Space:
        return fo.Space(fo.Batched(self.draw), **self.servers)

    def cost(self, **servers: int) -> int:
        return sum(map(int.__mul__, self.prices, servers.values()))

    def truth(self, **servers: int) -> float:
        return float(self.waits[range(len(servers)), list(servers.values())].sum())

    @cached_property
    def least_cost(self) -> int:
        """That of the cheapest desirable design, by trying every stable one."""
        stable = (range(int(load) + 1, self.most + 1) for load in self.loads)
        designs = np.array(list(itertools.product(*stable)))
        waits = self.waits[range(len(self.loads)), designs].sum(axis=1)
        return int((designs[waits <= 0.98 * self.limit] @ self.prices).min())

    def is_right(self, found: fo.Selection) -> bool:
        if found.best is None:
            return False
        design = found.best.parameters
        return self.truth(**design) < 1.02 * self.limit and self.cost(**design) <= self.least_cost

    def any_wrong(self, result: fo.Result) -> bool:
        share = np.array([self.truth(**name.parameters) for name in result.names]) / self.limit
        wrong = np.where(result.verdicts == "feasible", share >= 1.02, share <= 0.98)
        return bool((wrong & (result.verdicts != "undecided")).any())


TWO = Stations((11.3, 17.6), (3, 2), 30, 0.3)
THREE = Stations((4.3, 7.6, 5.2), (3, 2, 4), 15, 0.4)
SIX = Stations((2.3, 4.1, 1.6, 5.2, 3.4, 2.8), (3, 2, 5, 4, 3, 6), 10, 1.0)
