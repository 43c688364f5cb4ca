"""What every search of ordered designs does: ask, judge, infer, and check the order."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from feasopt._evidence.cautions import Caution, general_note
from feasopt._procedures import schedule
from feasopt._procedures.ordered.checking import Check, Claim
from feasopt._procedures.ordered.order import NOBODY, Order
from feasopt._procedures.protocol import Steps
from feasopt._requirements.meaning import requirements_of
from feasopt_solvers.program import Array

IF_TRUE = "If the declared order is true, then with"


class Search:
    """``look`` judges after each round. It is the order's own, unless more is judged beside it."""

    def __init__(
        self, order: Order, step: float, look: Callable[[Array], None] | None = None
    ) -> None:
        self.order, self.run, self.step = order, order.run, step
        self.look = look or order.look

    def begin(self, further: Sequence[Claim] = ()) -> Steps:
        """Probe the order of the constraints, and any ``further`` claims, and then trust it."""
        order, stated = self.order, requirements_of(self.run.region)
        yield from self._tell_arrays_from_numbers()
        record, claims = order.judge.record, []
        for row, signs in enumerate(order.signs):
            tested = stated[record.body.stated[row]].tested
            if signs.any():
                claims.append(Claim(tested.form, tested.sign, signs, lambda: record, row))
        if unordered := [
            each.label
            for k, each in enumerate(stated)
            if not order.signs[record.body.stated == k].any() and record.body.uses.any()
        ]:
            self.run.explain(
                general_note(
                    f"monotone= gives no order for {'; '.join(unordered[:3])}, so that is tested "
                    "at each design. To order a sum or a ratio whose terms do not agree, or the "
                    "tail of an output that is one number, declare that quantity as a whole."
                )
            )
        self.check = Check(self.run, order.designs, [*claims, *further], self.look)
        order.probes = self.check.probes
        yield from self.check.probe(order.n0)
        order.trusted = True
        order.infer()

    def _tell_arrays_from_numbers(self) -> Steps:
        """An event that has one trial in each replication is of a number, and not of an array."""
        order, run = self.order, self.run
        if (order.signs == order.signs_of_numbers).all():
            return
        first = np.array([order.designs.system_at(order.designs.some()[0])])
        yield run.first_stage(order.n0, first)
        self.look(first[run.n[first] > 0])
        trials = run._denominators.means(first)[:, 0]
        order.signs = np.where((trials == 1)[:, None], order.signs_of_numbers, order.signs)

    def sample(self, systems: Array, counts: Array | None = None) -> Steps:
        """Take these to their next look, which for a new design is its first stage."""
        run = self.run
        if counts is None:
            counts, begun = np.full(len(systems), self.order.n0), run.n[systems] > 0
            if begun.any():
                progress = self.order.progress(systems[begun])
                counts[begun] = schedule.until_next_look(progress, self.step)
            counts = schedule.worth_a_round(counts) if begun.all() else counts
        yield systems, counts
        self.look(systems[run.n[systems] > 0])
        yield from self.check.compare()

    def witness(self, sides: tuple[int, ...]) -> Steps:
        """Give the designs that stand in for the unsimulated ones their due, if any is owed."""
        if owed := dict(self.order.unwitnessed(sides)):
            yield from self.sample(np.array(list(owed)), np.array(list(owed.values())))

    def cautions(self, tested: Array, outputs: tuple[str, ...]) -> Iterator[Caution]:
        """Qualify some designs' own verdicts, and pass that on to those that were inferred."""
        source = self.order.settled_by()[0]
        for found in self.order.judge.cautions_on(tested[self.run.n[tested] > 0], outputs):
            yield found
            if len(heirs := np.flatnonzero(np.isin(source, found.systems) & (source != NOBODY))):
                yield Caution(heirs, ["inferred from a design with a caution"] * len(heirs), "")
