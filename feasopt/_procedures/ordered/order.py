"""What a verdict on one design says of the others.

Rule. A design that fails a constraint strikes out every design whose g the order makes no less. One
that passes a constraint grants it to every design whose g is no greater. A design that has been
granted, or has passed, every constraint is feasible.

Claim. If the order is true, then with chance at least 1 - α no verdict is wrong by the tolerance or
more, whether it was tested or inferred.

Proof. A wrong inference needs a wrong test, of the same constraint, at the design it came from.
Each constraint of a design can be wrong in only one way, so if its K constraints share a level β,
any of its tests errs with chance at most β. The levels of all designs add up to at most α. Each may
simply get an equal share, which needs no independence. If the designs' data are independent, the
k-th design that is tried may instead get a share that depends on k alone: it was chosen before any
of its own data were seen, so given the past, its tests err with at most that chance.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from feasopt._evidence.guards import PATIENCE
from feasopt._procedures.classifying.judge import Judge, Settings
from feasopt._procedures.ordered.designs import Designs, no_better
from feasopt._procedures.protocol import Run
from feasopt._procedures.schedule import Progress
from feasopt._requirements.meaning import requirements_of
from feasopt._requirements.monotone import Monotone
from feasopt_solvers.program import Array

# The first tier has this many designs, and each later one this many times the last. The tiers have
# equal shares of α, so the k-th design's share falls about as 1/k.
_FIRST_TIER, _TIERS_GROW = 32, 4
NOBODY = -1


def tiers(run: Run, designs: Designs) -> tuple[list[float], Array]:
    """Return the share of α of a design in each tier, and the numbers of designs that end them."""
    room, sizes = len(run.n), [_FIRST_TIER]
    if not run.independent or designs.size <= _FIRST_TIER * _TIERS_GROW:
        return [1 / designs.size], np.array([room])
    while sum(sizes) < room:
        sizes.append(min(sizes[-1] * _TIERS_GROW, room - sum(sizes)))
    return [1 / (size * len(sizes)) for size in sizes], np.cumsum(sizes)


class Order:
    """Judges designs at level α in all, and draws the inferences.

    ``signs``, (constraints, columns of ranks), are those of each g. ``passed_by`` and
    ``failed_by``, (systems, constraints), hold the design that settled each. Nothing is inferred
    until the order is ``trusted``. The ``probes`` that checked it are not struck out unless
    something is feasible.
    """

    def __init__(
        self, run: Run, designs: Designs, monotone: Monotone, settings: Settings, alpha: float
    ) -> None:
        self.run, self.designs, self.n0 = run, designs, int(settings.n0)
        portions, self._tier_ends = tiers(run, designs)
        count = int(run.region._body.stated[-1]) + 1
        self.judge = Judge(run, settings, (alpha / count, alpha), self.n0, portions)
        self.signs = self._signs(replace(monotone, of_arrays=True))
        self.signs_of_numbers = self._signs(monotone)
        self.passed_by, self.failed_by = np.full((2, *self.judge.passed.shape), NOBODY, np.int32)
        self.shares = np.zeros((2, len(run.n)))
        self.inferred = np.zeros(len(run.n), dtype=bool)
        self.trusted, self.probes = False, np.zeros(0, dtype=int)
        # How often an inference has been taken back.
        self.retractions = 0
        self._sources = np.zeros((2, *self.judge.passed.shape), dtype=bool)
        self._placed, self._begun = 0, np.zeros(len(run.n), dtype=bool)

    def look(self, sampled: Array) -> None:
        """Judge these designs. One that had a verdict is judged afresh, on all its data."""
        run, judge = self.run, self.judge
        fresh = sampled[~self._begun[sampled]]
        numbers = np.count_nonzero(self._begun) + np.arange(len(fresh))
        judge.tier[fresh] = np.searchsorted(self._tier_ends, numbers, side="right")
        self._begun[fresh] = True
        run.withdraw(np.flatnonzero(self.inferred))
        judge.reopen(sampled[run.decided[sampled]])
        for systems, progress in judge.look(sampled):
            self.shares[:, systems] = progress.share
        self.inferred[:] = False
        self.infer()

    def infer(self) -> None:
        """Give the verdicts that follow from those on the designs' own data."""
        if not self.trusted:
            return
        run, judge, count = self.run, self.judge, self.designs.count
        self._spread()
        judge.granted[:count] = self.passed_by[:count] != NOBODY
        own = judge.passed[:count].all(axis=1)
        run.withdraw(np.flatnonzero(self.inferred[:count] | run.feasible[:count] & ~own))
        whole = (judge.passed | judge.granted)[:count].all(axis=1)
        struck = (self.failed_by[:count] != NOBODY).any(axis=1)
        if not (own | whole & ~struck).any():
            struck[self.probes] = False
        self.inferred[:count] = ~run.decided[:count] & (struck | whole)
        settled = np.flatnonzero(self.inferred)
        run._give(settled, ~struck[settled])

    def settled_by(self) -> tuple[Array, Array]:
        """Return the design that settled each one, and the constraint that it was struck out on."""
        struck = self.inferred & ~self.run.feasible
        by = np.where(
            struck[:, None], self.failed_by, np.where(self.judge.passed, NOBODY, self.passed_by)
        )
        row = (by != NOBODY).argmax(axis=1)
        source = np.where(self.inferred, by[np.arange(len(by)), row], NOBODY)
        return source, np.where(struck, row, NOBODY)

    def struck_boxes(self) -> tuple[Array, Array]:
        """Return the lowest and the highest ranks of what each failure has struck out."""
        systems, rows = np.nonzero(self._sources[1, : self.designs.count])
        ranks, signs = self.designs.ranks[systems], self.signs[rows]
        return np.where(signs < 0, 0, ranks), np.where(signs > 0, self.designs.top, ranks)

    def progress(self, systems: Array, sides: tuple[int, ...] = (0, 1)) -> Progress:
        """Return some designs' progress towards passing (0), being shown outside (1), or either."""
        shares = self.shares[:, systems][list(sides)]
        return Progress(self.run.n[systems], shares, self.judge.boundary(systems))

    def affordable(self, systems: Array) -> Array:
        """Return as many of these as the budget can give a whole first stage."""
        each = self.n0 * (1 + (self.run.baseline is not None))
        return systems[: int(min(len(systems), self.run.remaining / each))]

    def unwitnessed(self, sides: tuple[int, ...]) -> Iterator[tuple[int, int]]:
        """Yield the designs that must stand in for those never simulated, and their further counts.

        The first stages of those would have been witnesses of rare jumps. So on each side of each
        constraint, the best-tried design that others rest on gets what they would have had.
        """
        run, spared = self.run, self.designs.size - np.count_nonzero(self.run.n)
        wanted = min(self.n0 * (1 + spared), PATIENCE, run.max_per_system)
        for side in sides:
            for sources in self._sources[side].T:
                if len(systems := np.flatnonzero(sources & (run.n > 0))):
                    i = systems[[run.n[systems].argmax()]]
                    if run.n[i] < wanted and not self.judge.record.is_exact(i)[0]:
                        yield int(i[0]), int(wanted - run.n[i[0]])

    def _signs(self, monotone: Monotone) -> Array:
        slacks = {each.label: slack for each, slack in self.judge.zones.slacks}
        stated = [
            np.append(monotone.of_requirement(each, slacks.get(each.label)), 0)
            for each in requirements_of(self.run.region)
        ]
        return np.array(stated)[self.judge.record.body.stated]

    def _spread(self) -> None:
        """Carry each new pass and failure to all designs, and each old one to the new designs."""
        count, judge = self.designs.count, self.judge
        ranks, sources = self.designs.ranks[:count], self._sources[:, :count]
        shown = np.array([judge.passed[:count], judge.failed[:count]]) & self.signs.any(axis=1)
        if (sources & ~shown).any():
            self.passed_by[:], self.failed_by[:], sources[:] = NOBODY, NOBODY, False
            self.retractions += 1
        for side, settled_by in enumerate((self.passed_by, self.failed_by)):
            for row, signs in enumerate(self.signs if side else -self.signs):
                old, column = np.flatnonzero(sources[side, :, row]), settled_by[:count, row]
                for i in range(self._placed, count) if len(old) else ():
                    reaching = old[no_better(ranks[i], ranks[old], signs)]
                    column[i] = reaching[0] if len(reaching) else NOBODY
                for i in np.flatnonzero(shown[side, :, row] & ~sources[side, :, row]):
                    open_ = np.flatnonzero((column == NOBODY) & (np.arange(count) != i))
                    column[open_[no_better(ranks[open_], ranks[i], signs)]] = i
        sources[:], self._placed = shown, count
