"""Find where feasibility changes along one parameter.

Rule. Stop once a feasible probe and an infeasible one are close enough, or both ends of the range
have the same verdict. If feasibility changes at most once, the change then lies between the two, or
there is none. That holds whenever the probes' verdicts do, as ``probes`` proves.

The rest is aiming. A pair of probes straddles the likely root, and is sampled only until it looks
clear. The pair narrows until the root is known well enough to place the last one, which is proved.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from feasopt._evidence.cautions import Caution
from feasopt._procedures import schedule
from feasopt._procedures.classifying import undecided
from feasopt._procedures.forecast import Forecast, rounded_up
from feasopt._procedures.ordered.aiming import CLEAR, Belief, believe, is_plain
from feasopt._procedures.ordered.bracket import ALL_FEASIBLE, NONE_FEASIBLE, Bracket
from feasopt._procedures.ordered.probes import AIM, END, PROOF, Probes
from feasopt._procedures.protocol import Run, Steps
from feasopt_solvers.program import Array

# With this many places to a bracket, a probe for proving need never share one with another.
_FINE = 8
# A probe for aiming grows by this share in a round. It is given up as too near the root once it has
# this many times the replications of its clear neighbour, and such a neighbour keeps that near.
_GROWTH, _STALLED = 0.3, 4
# A new pair is due when the believed bracket has shrunk to this share.
_SHRUNK = 0.8
# The last pair is placed when the bracket is at most this many times its width, and the root's
# standard error at most this share of that. A surer root would cost more than it saves.
_NEAR, _SURE = 4, 0.16
# A pair is moved if to finish it seems to cost this many times as much as a new one.
_WORTH_MOVING = 1.5
# A typical boundary, in standard errors.
_TO_PROVE = 4.0
# Whenever the effort has doubled, this share of it may go to proving a wide bracket on each side.
_FOR_AN_EARLY_STOP = 0.02


@dataclass(eq=False)
class Bracketing(Bracket):
    """The search. It serves one run."""

    _looks_at_any_time = True

    def steps(self, run: Run) -> Steps:
        self.run, self.top = run, int(self.lattice.top[0])
        self._fine = self._reach(0) >= _FINE
        self.probes = Probes(run, self.lattice, self.tests, self._fine)
        self._insured_at, self._last_root = 10 * self.probes.n0, np.nan
        self._proving: list[int] = []
        run.explain(self._cautions)
        run._forecast = self._forecast
        self._ends = self._at([0, self.top], END)
        run.first_stage(self.probes.n0, self._ends)
        return self._search()

    def _search(self) -> Steps:
        yield from self._until_clear(self._ends, most=_STALLED * self.probes.n0)
        while len(self.probes.tried()):
            spent, belief = self.run._spent, believe(self.probes)
            if is_plain(self.probes, belief.against).any():
                self.changes_twice = np.flatnonzero(self.run.decided)
                return
            if len(doubtful := belief.against[~self.run.decided[belief.against]]):
                yield from self._sample(doubtful)
            elif self.status() is not None:
                return
            elif self._is_narrow():
                yield from self._sample(self._leaning_the_other_way())
            elif not belief.changes:
                yield from self._no_change()
            elif self._is_ready(belief):
                yield from self._prove(belief)
                if self.run._spent == spent:  # On an uneven list, the pair may be proved already.
                    middle = int(self.probes.places[[belief.low, belief.high]].sum()) // 2
                    probe = self._at([middle], PROOF)
                    yield from self._sample(probe[~self.run.decided[probe]], to_prove=True)
            else:
                yield from self._aim(belief)
            if self.run._spent == spent:
                return

    def _no_change(self) -> Steps:
        """Look inside the range, and then prove its ends."""
        if new := self._unsurveyed():
            yield from self._until_clear(self._at(new, AIM), most=self.probes.n0)
        elif len(leaning := self._leaning_the_other_way()):
            yield from self._sample(leaning)
        else:
            yield from self._sample(self._ends[~self.run.decided[self._ends]], to_prove=True)

    def _aim(self, belief: Belief) -> Steps:
        """Straddle the root, and sample until the believed bracket has shrunk."""
        probes, n = self.probes, self.run.n
        low, high = probes.places[[belief.low, belief.high]].tolist()
        ends = np.array([belief.low, belief.high])
        if high - low <= 2 * self._reach(belief.root):  # It is narrow enough, but not yet sure.
            open_ = ends[~self.run.decided[ends]]
            yield from self._sample(open_[n[open_] <= 2 * n[open_].min()])
            return
        half = max(min((high - low) / 4, self._doubt(belief)), self._reach(belief.root) / 2)
        self._last_root = belief.root
        places = {round(belief.root - half), round(belief.root + half)}
        places = {place for place in places if low < place < high} or {(low + high) // 2}
        pair = self._at(sorted(places), AIM)
        if self._are_clear(pair).all():  # They did not agree with the line, so halve instead.
            pair = self._at([(low + high) // 2], AIM)
        while len(open_ := pair[~self._are_clear(pair)]):
            # An end of the bracket that was taken at its word too soon must not stand for ever.
            behind = ends[(_STALLED * n[ends] < n[open_].min()) & ~self.run.decided[ends]]
            spent = self.run._spent
            yield from self._sample(np.union1d(open_, behind))
            now = believe(probes)
            width = np.ptp(probes.places[[now.low, now.high]])
            neighbours = np.setdiff1d(pair if len(pair) > 1 else ends, open_)
            stalled = len(neighbours) and n[open_].min() >= _STALLED * max(
                *n[neighbours], probes.n0
            )
            moved = not (now.changes and _SHRUNK * (high - low) < width <= high - low)
            if moved or stalled or self._is_near_and_sure(now) or self.run._spent == spent:
                return

    def _prove(self, belief: Belief) -> Steps:
        """Take the last pair to its next look, having moved it if that seems worth while."""
        probes, run, width = self.probes, self.run, self._reach(belief.root)
        low, high = probes.places[[belief.low, belief.high]].tolist()
        first = round(belief.root - width / 2)
        starts = [first if high - low > width else min(max(first, high - width), low)]
        for i in (i for i in self.bracket() if i is not None):  # A proved end is free.
            is_low = run.feasible[i] == belief.rising
            starts.append(int(probes.places[i]) - width * (not is_low))
        pairs = [[max(s, 0), min(max(s, 0) + self._reach(max(s, 0)), self.top)] for s in starts]
        pairs = [[max(high - width, 0), high] if a == b else [a, b] for a, b in pairs]
        best = min(pairs, key=lambda pair: self._cost(pair, belief))
        current, spent = self._proving, int(run.n[self._at(self._proving, PROOF)].sum())
        # What has been spent on a pair counts against moving it, so that it cannot go on moving.
        if (
            not current
            or self._cost(current, belief) > _WORTH_MOVING * self._cost(best, belief) + spent / 2
        ):
            self._proving = [self._free(best[0], 1), self._free(best[1], -1)]
        self._last_root = np.nan
        pair = self._at(self._proving, PROOF)
        yield from self._sample(pair[~run.decided[pair]], to_prove=True)

    def _cost(self, pair: list[int], belief: Belief) -> float:
        """Guess the further replications that it would take to prove a pair."""
        probes, total = self.probes, 0.0
        low, high = probes.places[[belief.low, belief.high]].tolist()
        if pair[0] >= high or pair[1] <= low:
            return np.inf
        for place, way in zip(pair, (-1, 1), strict=True):
            i = self._at([place], PROOF) if probes.is_taken(place) else np.zeros(0, dtype=int)
            if len(i) and self.run.decided[i[0]]:
                total += 0 if self.run.feasible[i[0]] == (belief.rising == (way < 0)) else np.inf
            elif (
                len(i)
                and probes.judged.n[i[0]]
                and way * probes.z[i[0]] * (2 * belief.rising - 1) > 0
            ):
                total += max(schedule.likely_need(probes.progress(i))[0], 1)
            else:
                room = max(way * (place - belief.root), 0) + min(belief.stderr, 1e9) / 4 + 1e-9
                total += max(min(belief.effort * _TO_PROVE**2 / room**2, 1e18), probes.n0)
        return total

    def _free(self, place: int, inward: int) -> int:
        """Step past probes that were for aiming, whose share of α is small, and are not proved."""
        while self._fine and 0 < place < self.top and self.probes.is_taken(place):
            (i,) = self._at([place], PROOF)
            if self.run.decided[i] or place in self._proving or not self.run.independent:
                break
            if self.probes.is_taken(place + inward):
                break
            place += inward
        return place

    def _is_ready(self, belief: Belief) -> bool:
        """A quiet simulator's line may be trusted from afar, if it has hardly moved."""
        low, high = self.probes.places[[belief.low, belief.high]].tolist()
        if self._proving and self._proving[0] < high and self._proving[1] > low:
            return True
        self._proving = []
        return self._is_near_and_sure(belief) or self._doubt(belief) <= self._reach(belief.root) / 2

    def _is_near_and_sure(self, belief: Belief) -> bool:
        low, high = self.probes.places[[belief.low, belief.high]].tolist()
        width = self._reach(min(belief.root, low) if high - low <= 2 else belief.root)
        sure = belief.stderr <= _SURE * width or not self._fine
        proved = self.run.decided[[belief.low, belief.high]].all() and high - low <= 2 * width
        return bool(proved or (high - low <= _NEAR * width and sure))

    def _doubt(self, belief: Belief) -> float:
        """Return how far off the root may be: its error, and how far it has just moved."""
        return float(
            np.nan_to_num(3 * belief.stderr + abs(belief.root - self._last_root), nan=np.inf)
        )

    def _until_clear(self, systems: Array, most: int) -> Steps:
        while len(
            open_ := systems[
                ~self._are_clear(systems)
                & (self.run.n[systems] < most)
                & ~self.run._exhausted[systems]
            ]
        ):
            yield from self._sample(open_)

    def _sample(self, systems: Array, to_prove: bool = False) -> Steps:
        run, probes, step = self.run, self.probes, self.tests.step
        if not len(systems := systems[~run._exhausted[systems]]):
            return
        n = run.n[systems]
        counts = np.maximum(np.ceil(max(_GROWTH, step) * n), 2 - n).astype(np.int64)
        if to_prove:
            counts, begun = np.maximum(probes.n0 - n, 0), n >= probes.n0
            if begun.any():
                counts[begun] = schedule.until_next_look(probes.progress(systems[begun]), step)
        wanted = dict(
            zip(
                systems.tolist(),
                (schedule.worth_a_round(counts) if n.min() >= probes.n0 else counts).tolist(),
                strict=True,
            )
        )
        wanted = dict(self._insurance()) | wanted
        yield np.array(list(wanted)), np.array(list(wanted.values()))
        probes.look(np.array(list(wanted)))

    def _insurance(self) -> Iterator[tuple[int, int]]:
        """Now and then, prove what is cheap to prove, so that an early stop has a bracket."""
        run, probes = self.run, self.probes
        if run._spent < self._insured_at:
            return
        self._insured_at, tried = 2 * run._spent, probes.tried()
        z = np.abs(probes.z[tried]).clip(1e-3)
        wanted = np.maximum(run.n[tried] * ((_TO_PROVE + CLEAR) / z) ** 2, probes.n0) - run.n[tried]
        cheap = (wanted <= max(_FOR_AN_EARLY_STOP * run._spent, probes.n0)) | run.decided[tried]
        cheap |= (run.n[tried] < probes.n0) & (z >= CLEAR) & np.isin(tried, self._ends)
        astray = np.abs(probes.places[tried] - believe(probes).root)
        for side in (probes.z[tried] < 0, probes.z[tried] > 0):
            for k in np.flatnonzero(cheap & side)[np.argsort(astray[cheap & side])][:1]:
                if not run.decided[tried[k]]:
                    yield (
                        int(tried[k]),
                        int(max(min(wanted[k], _FOR_AN_EARLY_STOP * run._spent), probes.n0)),
                    )

    def _are_clear(self, systems: Array) -> Array:
        return (np.abs(self.probes.z[systems]) >= CLEAR) | self.run.decided[systems]

    def _at(self, places: Sequence[int], purpose: str) -> Array:
        found = (self.probes.at(place, purpose) for place in dict.fromkeys(places))
        return np.array([i for i in found if i is not None], dtype=int)

    def _cautions(self, outputs: tuple[str, ...], finished: bool) -> Iterator[Caution]:
        run, judge = self.run, self.probes.judge
        ends = np.array([i for i in self.bracket() if i is not None], dtype=int)
        if self.status() in (ALL_FEASIBLE, NONE_FEASIBLE):
            ends = self._ends
        yield from judge.cautions_on(ends, outputs)
        if len(proved := self.changes_twice):
            proved = proved[np.argsort(self.probes.places[proved])]
            turns = proved[np.append(True, np.diff(run.feasible[proved]))][:3]
            seen = (
                f"{'feasible' if run.feasible[i] else 'infeasible'} at {run.names[i]}"
                for i in turns
            )
            yield Caution(
                turns,
                ["feasibility changes twice"] * len(turns),
                "Feasibility changes twice, so there is no one threshold: it is "
                f"{', then '.join(seen)}. Search on each side of the middle one, or classify a "
                "grid.",
            )
        yield from undecided.advice(judge, self._held_up_by(), outputs)

    def _held_up_by(self) -> Array:
        """Return the pair that is being proved; until there is one, the two most tried."""
        run = self.run
        if self.status() is not None or len(self.changes_twice):
            return np.zeros(0, dtype=int)
        if self._proving:
            return self._at(self._proving, PROOF)
        open_ = self.probes.judge.waiting(run.systems)
        return open_[np.argsort(-run.n[open_], kind="stable")[:2]]

    def _forecast(self) -> Forecast | None:
        """What is left is the last pair's, or if there is none yet, at least the present one's."""
        found = undecided.outlook(self.probes.judge, self._held_up_by())
        passed, failed = self.bracket()
        if found is None or passed is None or failed is None or not self.within:
            return found
        one, other = (self.values[self.probes.places[i]] for i in (passed, failed))
        return replace(found, remedy=f"within={rounded_up(abs(one - other)):g}, as proved so far")
