"""Test a declared order on the data. It is the user's claim, and its commonest fault is a sign.

Each parameter is probed before the order is leaned on: two designs that differ in it alone, as far
as it goes, are sampled until they show which way the quantity moves. After that, every design that
is simulated is compared with every other. A pair that looks the wrong way round is sampled until it
no longer does, or clearly does. This is a heuristic, and the guarantee does not rest on it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feasopt._evidence import guards
from feasopt._evidence.cautions import Caution
from feasopt._evidence.record import Record
from feasopt._evidence.shapes import ratio, sides
from feasopt._evidence.student import Student
from feasopt._inputs.checks import ROUNDING
from feasopt._procedures import schedule
from feasopt._procedures.denominators import Denominators
from feasopt._procedures.ordered.designs import Designs, no_better
from feasopt._procedures.protocol import Run, Steps
from feasopt._regions.region import display_names
from feasopt._requirements.quantity import Form, Ratio
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

# A probe confirms its parameter at this many standard errors. A pair that is the wrong way round by
# as many is looked into; so is a probe at half of that, since there are few of those.
_CONFIRMED, _SUSPECT, _SUSPECT_PROBE = 3.0, 3.0, 1.5
# A suspect pair is given up at this many replications, and left as a caution.
_MOST_FOR_A_SUSPECT = 5_000
# A true order is called contradicted with about this chance at most, over all pairs.
_FALSE_ALARM = 0.005
# A parameter's line is sought through this many designs near a corner, at this many values.
_BASES, _STOPS = 24, 64
# A parameter that shows no effect is tried again at this many more pairs of opposite corners.
_OTHER_CORNERS = 3


@dataclass(frozen=True, eq=False)
class Claim:
    """That ``way`` times a ``form`` has these ``signs``. It is a ``row`` of a ``record``."""

    form: Form
    way: int
    signs: Array
    record: Callable[[], Record]
    row: int


class Pair(NamedTuple):
    """By a claim, its quantity is no greater at the system ``low`` than at ``high``."""

    claim: int
    low: int
    high: int


class Check:
    """``look`` is to be called after each round that this asks for."""

    def __init__(
        self, run: Run, designs: Designs, claims: Sequence[Claim], look: Callable[[Array], None]
    ) -> None:
        self.run, self.designs, self.claims, self.look = run, designs, claims, look
        self._below = [
            Denominators(run, [claim.form if isinstance(claim.form, Ratio) else None])
            for claim in claims
        ]
        self._value, self._stderr = np.zeros((2, len(claims), len(run.n)))
        self._measured_at = np.zeros(len(run.n), dtype=np.int64)
        self._probes = {
            (k, p): pairs
            for k, claim in enumerate(claims)
            for p in np.flatnonzero(claim.signs).tolist()
            if (pairs := self._lines(k, p, self._near_the_corners(claim.signs)))
        }
        self._corners = [pair for k in range(len(claims)) for pair in self._far_apart(k)]
        self._unconfirmed: list[tuple[int, int]] = []
        self._doubts: list[Pair] = []
        run.explain(self._cautions)

    @property
    def probes(self) -> Array:
        pairs = [*self._corners, *(pair for each in self._probes.values() for pair in each)]
        return np.unique([system for pair in pairs for system in pair[1:]]).astype(int)

    def probe(self, n0: int) -> Steps:
        """Sample until each parameter has shown its effect, or has had a fair chance to."""
        if len(probes := self.probes):
            yield self.run.first_stage(n0, probes)
            self.look(probes[self.run.n[probes] > 0])
            if not self.run.n[probes].all():  # The time ran out, so the order must not be trusted.
                yield probes, 0
        yield from self._until_confirmed()
        # Other parameters may have hidden the effect, as a bottleneck does. So try it elsewhere.
        for key in (key for key in self._probes if not self._is_confirmed(key)):
            further = self._lines(*key, self._elsewhere())
            self._probes[key] = list(dict.fromkeys(self._probes[key] + further))
        if len(new := self.probes[self.run.n[self.probes] == 0]):
            yield new, n0
            self.look(new[self.run.n[new] > 0])
            yield from self._until_confirmed()
        self._unconfirmed = [key for key in self._probes if not self._is_confirmed(key)]
        self._measured_at[:] = 0
        yield from self.compare()

    def compare(self) -> Steps:
        """Compare the designs that have new data with all others, and look into what is amiss."""
        while suspects := list(self._suspects(self._measure())):
            self._refuse(suspects)
            self._doubts += suspects
            if not len(sampled := self._to_double(suspects)):
                return
            yield sampled, schedule.worth_a_round(self.run.n[sampled])
            self.look(sampled)

    def _until_confirmed(self) -> Steps:
        while True:
            self._measure()
            wanted = [pair for key in self._probes for pair in self._to_probe(key)]
            self._refuse(wanted)
            if not len(sampled := self._to_double(wanted)):
                return
            yield sampled, self.run.n[sampled]
            self.look(sampled)

    def _measure(self) -> Array:
        """Bring the estimates up to date, and return the systems that had new data."""
        systems = np.flatnonzero(self.run.n > np.maximum(self._measured_at, 1))
        self._measured_at[systems] = self.run.n[systems]
        for k in range(len(self.claims)) if len(systems) else ():
            self._value[k, systems], self._stderr[k, systems] = self._estimate(k, systems)[:2]
        return systems

    def _estimate(self, k: int, systems: Array, test: Student | None = None) -> list[Array]:
        """Return a claim's quantity, less a constant, with its standard error.

        With a test, its margins upward and downward come in place of that error.
        """
        claim, along = self.claims[k], self.claims[k].record().sample(systems).along
        below, doubt = self._below[k].means(systems)[0], self._below[k].stderr(systems)[0]
        below = np.where(below > 0, below, np.nan)
        value, errors = along.mean[claim.row] / below, [along.stderr[claim.row]]
        if test is not None:
            errors = [guards.margin(side, test)[claim.row] for side in sides(along)]
            doubt = doubt * np.nan_to_num(test.boundary(along.n))
        return [value, *(np.hypot(error, value * doubt) / below for error in errors)]

    def _z(self, k: int, low: Array | int, high: Array | int) -> Array:
        """Return the standard errors by which pairs are the wrong way round."""
        one, other = self._value[k, low], self._value[k, high]
        gap = (one - other) * (np.abs(one - other) > ROUNDING * (np.abs(one) + np.abs(other)))
        noise = np.hypot(self._stderr[k, low], self._stderr[k, high])
        return np.nan_to_num(ratio(np.asarray(gap), np.asarray(noise), tie=0.0))

    def _suspects(self, systems: Array) -> Iterator[Pair]:
        """Yield, for each of these, the worst pair that it is in on either side."""
        tried = np.flatnonzero(self.run.n > 1)
        ranks = self.designs.ranks[tried]
        for k, claim in enumerate(self.claims):
            for i in systems.tolist():
                for way in (1, -1):
                    others = tried[no_better(ranks, self.designs.ranks[i], way * claim.signs)]
                    z = way * self._z(k, i, others)
                    if z.max() > _SUSPECT:
                        yield Pair(k, *(i, int(others[z.argmax()]))[::way])

    def _is_confirmed(self, key: tuple[int, int]) -> bool:
        return any(self._z(*pair) <= -_CONFIRMED for pair in self._probes[key])

    def _to_probe(self, key: tuple[int, int]) -> list[Pair]:
        pairs, record = self._probes[key], self.claims[key[0]].record()
        if suspects := [pair for pair in pairs if self._z(*pair) > _SUSPECT_PROBE]:
            return suspects
        clearest = min(pairs, key=lambda pair: float(self._z(*pair)))
        has_had_its_chance = self.run.n[list(clearest[1:])].min() >= guards.PATIENCE
        fixed = record.ranges.constant[record.body.uses[self.claims[key[0]].row]].all()
        return [] if self._is_confirmed(key) or has_had_its_chance or fixed else [clearest]

    def _to_double(self, pairs: Sequence[Pair]) -> Array:
        """Of each pair, take the one that has fewer replications, or both if they are near."""
        n, found = self.run.n, set()
        for pair in pairs:
            both = [
                i for i in pair[1:] if n[i] < _MOST_FOR_A_SUSPECT and not self.run._exhausted[i]
            ]
            found |= {i for i in both if n[i] < 2 * n[list(pair[1:])].min()}
        return np.array(sorted(found), dtype=int)

    def _refuse(self, pairs: Sequence[Pair]) -> None:
        """Raise for a pair that is clearly the wrong way round, by the guarded margins."""
        tried = max(int(np.count_nonzero(self.run.n)), 2)
        level = _FALSE_ALARM / (max(len(self.claims), 1) * tried**2)
        test = Student(10.0 ** math.floor(math.log10(level)))
        for pair in (pair for pair in pairs if self._z(*pair) > _SUSPECT):
            value, up, down = self._estimate(pair.claim, np.array(pair[1:]), test)
            if value[0] - value[1] > np.hypot(down[0], up[1]):
                raise InputError(
                    f"The data contradict monotone=. {self._described(pair)} Mend that sign, or "
                    "give 0 for it. With a store, no replication is lost."
                )

    def _described(self, pair: Pair) -> str:
        run, claim, systems = self.run, self.claims[pair.claim], np.array(pair[1:])
        differing = np.flatnonzero(np.subtract(*self.designs.ranks[systems]))
        words = [
            f"{'fall' if claim.way * claim.signs[p] > 0 else 'rise'} as {name} rises"
            for p, name in enumerate(self.designs.parameters)
            if p in differing
        ]
        values = claim.form.at(run.mean(systems), display_names(run.region.names, run.region.dim))
        seen = (
            f"{value:.4g} at {run.names[i]!r}" for value, i in zip(values, systems, strict=True)
        )
        return (
            f"It says that {claim.form.text} does not {', nor '.join(words)}, but that averages "
            f"{' and '.join(seen)}."
        )

    def _lines(self, k: int, p: int, places: Sequence[Array]) -> list[Pair]:
        """Return the longest line along a parameter, through one of the designs at each place."""
        found, signs = [], self.claims[k].signs
        stops = np.unique(np.linspace(0, self.designs.top[p], _STOPS).astype(np.int64))
        for bases in places:
            longest: list[Array] = []
            for base in bases:
                line = np.tile(base, (len(stops) + 1, 1))
                line[:, p] = np.sort(np.append(stops, base[p]))
                ends = [next(filter(self.designs.allows, way)) for way in (line, line[::-1])]
                if ends[1][p] - ends[0][p] > (longest[1][p] - longest[0][p] if longest else 0):
                    longest = ends
                if longest and longest[1][p] - longest[0][p] >= self.designs.top[p] / 2:
                    break
            found += self._pair(k, longest[:: signs[p]])
        return list(dict.fromkeys(found))

    def _far_apart(self, k: int) -> list[Pair]:
        """Pair the best design with the worst that is comparable to it. A list has no lines."""
        signs = self.claims[k].signs
        best, worst = self._near_the_corners(signs)
        worse = worst[no_better(worst, best[0], signs) & (worst != best[0]).any(axis=1)]
        return self._pair(k, [best[0], worse[0]] if len(worse) else [])

    def _elsewhere(self) -> list[Array]:
        """Return designs near the middle, and near some corners that owe nothing to the signs."""
        count = len(self.designs.top)
        drawn = np.random.default_rng(0).choice([-1, 1], (_OTHER_CORNERS, count))
        middle = self._near_the_corners(np.zeros(count))[0]
        ways = [np.ones(count), *drawn]
        return [middle, *(bases for way in ways for bases in self._near_the_corners(way))]

    def _near_the_corners(self, signs: Array) -> tuple[Array, Array]:
        """Whichever signs are wrong, at one of these two the other parameters add little noise."""
        some, top = self.designs.some(), np.maximum(self.designs.top, 1)
        # Where nothing is declared of a parameter, its middle is the most typical.
        astray = np.abs(some / top - 0.5) @ (signs == 0) / (2 * top.max())
        badness = some / top @ signs
        best, worst = (np.argsort(astray + way * badness, kind="stable") for way in (1, -1))
        return some[best[:_BASES]], some[worst[:_BASES]]

    def _pair(self, k: int, ends: Sequence[Array]) -> list[Pair]:
        systems = [i for i in map(self.designs.system_at, ends) if i is not None]
        return [Pair(k, *systems)] if len(systems) == 2 else []

    def _cautions(self, *_: object) -> Iterator[Caution]:
        parameters, nobody = list(self.designs.parameters), np.zeros(0, dtype=int)
        for k, p in self._unconfirmed:
            yield Caution(
                nobody,
                [],
                f"No effect of {parameters[p]} on {self.claims[k].form.text} could be seen, so "
                "that sign in monotone= is taken on your word.",
            )
        if doubts := [pair for pair in self._doubts if self._z(*pair) > _SUSPECT]:
            systems = np.unique([pair[1:] for pair in doubts])
            yield Caution(
                systems,
                ["seems to be out of order"] * len(systems),
                "The data of {} lean against monotone=, though not beyond doubt. If the order is "
                f"false, so may the inferred verdicts be. {self._described(doubts[0])}",
            )
