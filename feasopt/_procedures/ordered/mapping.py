"""Classify ordered designs, by testing those that settle the most others for the least."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from feasopt._evidence.cautions import Caution
from feasopt._procedures import schedule
from feasopt._procedures.classifying import undecided
from feasopt._procedures.classifying.anytime import Anytime
from feasopt._procedures.classifying.judge import how_exact
from feasopt._procedures.ordered.designs import Designs, no_better
from feasopt._procedures.ordered.order import Order
from feasopt._procedures.ordered.search import IF_TRUE, Search
from feasopt._procedures.protocol import Run, Steps, percent
from feasopt._requirements.monotone import Monotone
from feasopt_solvers.program import Array

# In a round, this many open designs are considered, by what they would settle among this many.
_CANDIDATES, _COUNTED = 256, 1024
# A new design is expected to take this many first stages.
_A_NEW_ONE_TAKES = 3.0


@dataclass(eq=False)
class OrderedMap:
    """``Anytime``'s tests, with a declared order. It serves one run, whose ``search`` it keeps."""

    tests: Anytime
    monotone: Any
    search: Search = field(init=False)
    _looks_at_any_time = True

    def steps(self, run: Run) -> Steps:
        designs = Designs.of(run.names)
        monotone = Monotone.read(self.monotone, run.region, designs.parameters)
        order = Order(run, designs, monotone, self.tests, 1 - run.confidence)
        self.search = Search(order, self.tests.step)
        run.explain(self._cautions)
        run._forecast = lambda: undecided.outlook(order.judge, run.systems)
        return self._steps(self.search)

    def guarantee(self, run: Run) -> str:
        by = " by the tolerance or more" * self.search.order.judge.loose
        return (
            f"{IF_TRUE} probability at least {percent(run.confidence)}, no verdict, tested or "
            f"inferred, is wrong{by}: {how_exact(run, self.tests)}"
        )

    def _steps(self, search: Search) -> Steps:
        yield from search.begin()
        spent = -1
        while search.run._spent > spent:  # A witness's replications may overturn a verdict.
            yield from settle(search)
            spent = search.run._spent
            yield from search.witness(sides=(0, 1))

    def _cautions(self, outputs: tuple[str, ...], finished: bool) -> Iterator[Caution]:
        order, run = self.search.order, self.search.run
        yield from self.search.cautions(np.flatnonzero(run.decided & ~order.inferred), outputs)
        yield from undecided.advice(order.judge, run.systems, outputs)


def settle(search: Search, most: float = np.inf) -> Steps:
    """Sample until every design is settled, but for those that would take over ``most`` each."""
    order, run, rng = search.order, search.run, np.random.default_rng(0)
    while True:
        open_ = np.flatnonzero(~run.decided)
        begun = open_[(run.n[open_] > 0) & ~run._exhausted[open_]]
        need = np.full(len(run.n), _A_NEW_ONE_TAKES * order.n0)
        if len(begun):
            progress = order.progress(begun)
            least = schedule.until_next_look(progress, search.step)
            need[begun] = np.maximum(schedule.likely_need(progress), least)
        begun = begun[run.n[begun] + need[begun] <= most]
        new = open_[run.n[open_] == 0][: len(order.affordable(open_)) and None]
        if not len(candidates := np.append(begun, _some(new, _CANDIDATES, rng))):
            return
        settles = _would_settle(order, candidates, _some(open_, _COUNTED, rng))
        worth = (1 + settles * max(len(open_) / _COUNTED, 1)) / need[candidates]
        chosen = _unrelated(order, candidates[np.argsort(-worth, kind="stable")])
        chosen = schedule.affordable(chosen, need[chosen], run._foreseeable)
        fresh = run.n[chosen] == 0
        yield from search.sample(np.append(order.affordable(chosen[fresh]), chosen[~fresh]))


def _would_settle(order: Order, candidates: Array, counted: Array) -> Array:
    """Count the designs that each would settle: the way it leans, or if it is new, either way."""
    ranks, judge = order.designs.ranks, order.judge
    lacking = ~(judge.passed | judge.granted)
    here, there = ranks[candidates, None], ranks[counted]
    passing, failing = np.zeros((2, len(candidates)))
    for row in np.flatnonzero(order.signs.any(axis=1)):
        signs, open_ = order.signs[row], lacking[candidates, row]
        worse = no_better(there, here, signs).sum(axis=1)
        better = (no_better(here, there, signs) & lacking[counted, row]).sum(axis=1)
        passing, failing = np.maximum(passing, better * open_), np.maximum(failing, worse * open_)
    inside, outside = order.shares[:, candidates]
    leaning = np.where(inside > outside, passing, failing)
    return np.where(order.run.n[candidates] > 0, leaning, np.minimum(passing, failing))


def _unrelated(order: Order, ranked: Array) -> Array:
    """Return those that no earlier one in the ranking could settle. The others wait for it."""
    if not order.signs.any():
        return ranked
    ranked, judge = ranked[: _CANDIDATES * 2], order.judge
    ranks, lacking = order.designs.ranks[ranked], ~(judge.passed | judge.granted)[ranked]
    related = np.zeros((len(ranked), len(ranked)), dtype=bool)
    for row in np.flatnonzero(order.signs.any(axis=1)):
        comparable = no_better(ranks[:, None], ranks, order.signs[row])
        related |= (comparable | comparable.T) & lacking[:, row] & lacking[:, row, None]
    return ranked[~np.tril(related, -1).any(axis=1)]


def _some(systems: Array, count: int, rng: np.random.Generator) -> Array:
    return systems if len(systems) <= count else np.sort(rng.choice(systems, count, replace=False))
