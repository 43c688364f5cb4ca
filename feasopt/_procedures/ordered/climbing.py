"""The best of some ordered designs.

The rule is that of ``Contest``, with the inferences of ``Order``: a design that is struck out
counts as shown infeasible. If the objective is simulated and has an order too, a design's lower
bound holds for all that are no better.

Claim. If the order is true, the guarantee is that of ``Contest``.

Proof. The best desirable design can now be ruled out by a test of another. So the tests of the
constraints have the levels of ``Order``, under which all hold together. A known cost cannot err. A
simulated one takes half of α, shared equally by every design's two bounds, so those hold together
too. Given all that, every step of the rule is true.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from feasopt._evidence.cautions import Caution
from feasopt._procedures import schedule
from feasopt._procedures.ordered.checking import Claim
from feasopt._procedures.ordered.designs import Designs, no_better
from feasopt._procedures.ordered.lattice import Ascent, Lattice, Ranks
from feasopt._procedures.ordered.mapping import settle
from feasopt._procedures.ordered.order import Order
from feasopt._procedures.ordered.search import IF_TRUE, Search
from feasopt._procedures.protocol import Run, Steps
from feasopt._procedures.selecting.cheapest_first import unwitnessed
from feasopt._procedures.selecting.contest import Contest
from feasopt._procedures.selecting.levels import Levels
from feasopt._procedures.selecting.procedure import Select
from feasopt._procedures.selecting.race import race
from feasopt._requirements.monotone import Monotone
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

# A failure is cheap if it takes at most this many first stages.
_CHEAP = 4


@dataclass(eq=False)
class Climbing(Select):
    """If the designs are a ``lattice``, ``cost`` gives each one's, to be made least.

    The result of a space has ``only_tried`` designs in it.
    """

    monotone: Any = None
    lattice: Lattice | None = None
    cost: Callable[[Ranks], float] | None = None
    only_tried: bool = False
    search: Search = field(init=False)

    def steps(self, run: Run) -> Steps:
        designs, quantity = self.lattice or Designs.of(run.names), self.objective.quantity
        monotone = Monotone.read(self.monotone, run.region, designs.parameters)
        alpha = (1 - run.confidence) / (2 if quantity else 1)
        order = Order(run, designs, monotone, self.tests, alpha)
        each = alpha / (2 * designs.size)
        contest = OrderedContest(
            run, self.objective, self.within, self.tests, Levels(0, 0, each, each), order.judge
        )
        self.search = contest.search = Search(order, self.tests.step, contest.look)
        contest.shares = order.shares
        self.enter(contest)
        if quantity is not None:
            signs = np.append(monotone.of_quantity(quantity), 0)
            contest.signs = signs * int(self.objective.sign)
            return _simulated(contest, self.tests.step)
        if self.lattice is not None and self.cost is not None:
            if not order.signs.any():
                raise InputError(
                    "monotone= gives no order for any requirement, so a space this large cannot be "
                    "searched. Declare each limited quantity as a whole; a curved one has no order."
                )
            contest.ascent = Ascent(self.lattice, self.cost)
        return _known(contest)

    def guarantee(self, run: Run) -> str:
        return super().guarantee(run).replace("With", IF_TRUE, 1)

    def _cautions(self, outputs: tuple[str, ...], finished: bool) -> Iterator[Caution]:
        yield from super()._cautions(outputs, finished)
        if self.lattice is not None and not self.contest.is_over():
            full = self.lattice.count == len(self.lattice.ranks)
            note = f"The search has room for {self.lattice.count:,} designs, and used it. " * full
            note += "Designs that the search has not reached are not listed, and may be the best."
            yield Caution(np.zeros(0, dtype=int), [], note)

    def _on_the_constraints(self, needed: Array, outputs: tuple[str, ...]) -> Iterator[Caution]:
        source = self.search.order.settled_by()[0]
        tested = np.unique(np.where(source[needed] < 0, needed, source[needed]))
        return self.search.order.judge.cautions_on(tested[self.search.run.n[tested] > 0], outputs)


class OrderedContest(Contest):
    """``signs`` are those of a simulated objective. An ``ascent`` brings in a lattice's designs."""

    search: Search
    signs: Array | None = None
    ascent: Ascent | None = None
    _priced = _retractions = 0
    # The cost of the cheapest open design that there was no room for.
    _beyond = np.inf

    def _judge(self, sampled: Array) -> None:
        self.search.order.look(sampled)

    def look(self, sampled: Array) -> None:
        super().look(sampled)
        self.reveal()

    def checks(self) -> Steps:
        return self.search.check.compare()

    def reveal(self) -> None:
        """See that the cheapest open design of a lattice has a system, with its cost."""
        order, designs = self.search.order, self.search.order.designs
        if self.ascent is None:
            return
        if order.retractions > self._retractions:
            self.ascent.restart()
            self._retractions, self._beyond = order.retractions, np.inf
        while True:
            for i in range(self._priced, designs.count):
                self.mean[i] = self.ascent.cost(tuple(designs.ranks[i, :-1].tolist()))
            if self._priced < designs.count:
                self._priced = designs.count
                order.infer()
            waiting = ((self.run.n == 0) & ~self.infeasible) | self.passed
            below = min(self.mean[waiting].min(initial=np.inf), self._beyond)
            if (
                not order.trusted
                or (ranks := self.ascent.next(order.struck_boxes(), below)) is None
            ):
                return
            if designs.system_at(ranks) is None:
                self._beyond = self.ascent.cost(tuple(ranks[:-1].tolist()))

    def rivals(self, of: int | None) -> Array:
        found = super().rivals(of)
        found = found[found < self.search.order.designs.count]
        return found[~self._overshadowed(found)]

    def contenders(self) -> Array:
        found = super().contenders()
        return found[found < self.search.order.designs.count]

    def is_over(self) -> bool:
        incumbent = self.incumbent()
        bar = np.inf if incumbent is None else self.upper[incumbent] - self.within
        return self.search.order.trusted and self._beyond >= bar and super().is_over()

    def newcomers(self) -> Array:
        """Return the untried rivals that no other of them could overshadow."""
        rivals, order = self.rivals(self.incumbent()), self.search.order
        new = rivals[self.run.n[rivals] == 0]
        if self.signs is not None and self.signs.any() and len(new):
            ranks = order.designs.ranks
            new, first = new[np.argsort(ranks[new] @ self.signs, kind="stable")], []
            while len(new):
                first.append(new[0])
                new = new[~no_better(ranks[new], ranks[new[0]], self.signs)]
            new = np.array(first)
        return order.affordable(new)

    def _overshadowed(self, systems: Array) -> Array:
        """Which are untried, and no better than a design that is in the race or behind in it."""
        found, run = np.zeros(len(systems), dtype=bool), self.run
        if self.signs is None or not self.signs.any() or not self.search.order.trusted:
            return found
        ranks, open_ = self.search.order.designs.ranks, np.flatnonzero(run.n[systems] == 0)
        for i in np.flatnonzero((run.n > 0) & ~self.infeasible):
            hidden = no_better(ranks[systems[open_]], ranks[i], self.signs)
            found[open_[hidden]], open_ = True, open_[~hidden]
        return found


def _simulated(contest: OrderedContest, step: float) -> Steps:
    """Strike out what can be struck out cheaply, and race the rest."""
    search, scores, signs = contest.search, contest.scores, contest.signs
    assert scores is not None and signs is not None
    claim = Claim(scores.form, scores.way, signs, lambda: scores.bounds.record, 0)
    yield from search.begin([claim] * bool(signs.any()))
    yield from settle(search, most=_CHEAP * search.order.n0)
    spent = -1
    while search.run._spent > spent:
        yield from race(contest, step)
        spent = search.run._spent
        yield from _witness(contest)


def _known(contest: OrderedContest) -> Steps:
    """Settle the cheapest open design. If it fails, strike out what else comes cheaply."""
    search, run, order = contest.search, contest.run, contest.search.order
    yield from search.begin()
    while True:
        contest.reveal()
        if contest.is_over():
            spent = run._spent
            yield from _witness(contest)
            if run._spent == spent:
                return
            continue
        if (i := _next_to_settle(contest)) is None:
            return
        enough = max(_CHEAP * order.n0, 2 * run.n[i])
        while not (run.decided[i] or run._exhausted[i]) and run.n[i] < enough:
            yield from search.sample(np.array([i]))
        if order.judge.failed[i].any():
            yield from _climb(search, i, max(_CHEAP * order.n0, 2 * int(run.n[i])))


def _witness(contest: OrderedContest) -> Steps:
    if (pick := contest.pick()) is not None and (owed := unwitnessed(contest, contest.n0)):
        yield from contest.search.sample(np.array([pick]), np.array([owed]))
    yield from contest.search.witness(sides=(1,))


def _next_to_settle(contest: OrderedContest) -> int | None:
    """Of the open designs within δ of the cheapest, take a quick one, or else the least tried."""
    run, order = contest.run, contest.search.order
    rivals = contest.rivals(contest.incumbent())
    rivals = rivals[
        ~run._exhausted[rivals] & ((run.n[rivals] > 0) | bool(len(order.affordable(rivals))))
    ]
    # One that has had as much as is left of the budget lets dearer ones have their turn.
    if (patient := run.n[rivals] < run._foreseeable).any():
        rivals = rivals[patient]
    if not len(rivals):
        return None
    rivals = rivals[contest.mean[rivals] <= contest.mean[rivals].min() + contest.within]
    effort = run.n[rivals] * (run.n[rivals] >= _CHEAP * order.n0)
    return int(rivals[np.lexsort((contest.mean[rivals], effort))[0]])


def _climb(search: Search, failed: int, cheap: int) -> Steps:
    """Improve each parameter in turn, by bisection, as far as the design still fails cheaply."""
    order, designs = search.order, search.order.designs
    row = int((order.judge.failed[failed] * (1 + (order.signs != 0).sum(axis=1))).argmax())
    signs, ranks = order.signs[row], designs.ranks[failed].copy()
    for p in np.flatnonzero(signs):
        # The design fails at `low` steps along, and is not known to fail cheaply at `high`.
        start, way = int(ranks[p]), -int(signs[p])
        low, high = 0, (int(designs.top[p]) - start if way > 0 else start) + 1
        steps = high - 1  # Often the failure is another parameter's doing, so the end comes first.
        while high - low > 1:
            ranks[p] = start + way * steps
            yield from _try(search, ranks, row, cheap)
            low, high = (steps, high) if _is_struck(order, ranks, row) else (low, steps)
            steps = (low + high) // 2
        ranks[p] = start + way * low


def _is_struck(order: Order, ranks: Array, row: int) -> bool:
    failures = order.designs.ranks[order.judge.failed[:, row]]
    return bool(no_better(ranks, failures, order.signs[row]).any())


def _try(search: Search, ranks: Array, row: int, cheap: int) -> Steps:
    """Sample a design for as long as it may yet fail cheaply, unless that is known already."""
    order, run = search.order, search.run

    def may_fail(systems: Array) -> Array:
        need = schedule.likely_need(order.progress(systems, sides=(1,)))
        return (run.n[systems] + need <= cheap) & ~order.judge.passed[systems, row]

    tried = np.flatnonzero((run.n > 0) & ~order.judge.failed.any(axis=1))
    worse = tried[no_better(order.designs.ranks[tried], ranks, order.signs[row])]
    if _is_struck(order, ranks, row) or (len(worse) and not may_fail(worse).all()):
        return
    if (i := order.designs.system_at(ranks)) is None:
        return
    system = np.array([i])
    if not run.n[i] and len(order.affordable(system)):
        yield from search.sample(system)
    while (
        0 < run.n[i] < cheap and not (run.decided[i] or run._exhausted[i]) and may_fail(system)[0]
    ):
        yield from search.sample(system)
