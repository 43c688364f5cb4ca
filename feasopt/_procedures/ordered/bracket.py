"""What the probes of a threshold have proved so far, and whether that is an answer."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from feasopt._evidence.guards import PATIENCE
from feasopt._procedures.classifying.judge import Settings, how_exact
from feasopt._procedures.ordered.aiming import believe
from feasopt._procedures.ordered.lattice import Lattice
from feasopt._procedures.ordered.probes import Probes
from feasopt._procedures.protocol import Run, percent
from feasopt_solvers.program import Array

FOUND, ALL_FEASIBLE, NONE_FEASIBLE = "found", "all feasible", "none feasible"
# Before it is said that nothing changes, the range is cut into this many parts and looked at.
_SURVEY = 8


@dataclass(eq=False)
class Bracket:
    """``values`` are those of the ``lattice``'s places, in order, up to the ``top`` one."""

    lattice: Lattice
    values: Sequence[Any]
    within: float
    continuous: bool
    tests: Settings
    probes: Probes = field(init=False)
    changes_twice: Array = field(default_factory=lambda: np.zeros(0, dtype=int), init=False)
    run: Run = field(init=False)
    top: int = field(init=False)
    _ends: Array = field(init=False)

    def guarantee(self, run: Run) -> str:
        by = " by the tolerance or more" * self.probes.judge.loose
        return (
            "If feasibility changes at most once along the parameter, then with probability at "
            f"least {percent(run.confidence)}, no verdict on a value is wrong{by}, so the answer "
            f"is right: {how_exact(self.probes.judged, self.tests)}"
        )

    def bracket(self) -> tuple[int | None, int | None]:
        """Return the nearest probes that are proved feasible and infeasible; or the one that is."""
        run, places = self.run, self.probes.places
        passed, failed = np.flatnonzero(run.feasible), np.flatnonzero(run.decided & ~run.feasible)
        if len(self.changes_twice) or not run.decided.any():
            return None, None
        if len(passed) and len(failed):
            gaps = np.abs(places[passed, None] - places[failed])
            one, other = np.unravel_index(gaps.argmin(), gaps.shape)
            return int(passed[one]), int(failed[other])
        proved, belief = np.flatnonzero(run.decided), believe(self.probes)
        astray = np.abs(self.probes.g.max(axis=0)[proved])
        nearest = int(
            proved[(np.abs(places[proved] - belief.root) if belief.changes else astray).argmin()]
        )
        return (nearest, None) if len(passed) else (None, nearest)

    def status(self) -> str | None:
        run, (passed, failed) = self.run, self.bracket()
        if passed is not None and failed is not None:
            return FOUND if self._is_narrow() and not len(self._leaning_the_other_way()) else None
        if (passed is None and failed is None) or not run.decided[self._ends].all():
            return None
        if (
            len(believe(self.probes).against)
            or self._unsurveyed()
            or len(self._leaning_the_other_way())
        ):
            return None
        return NONE_FEASIBLE if passed is None else ALL_FEASIBLE

    def estimate(self) -> Any:
        """Return the value at the believed root; among steps, the last that seems feasible."""
        if len(self.changes_twice) or len(self.probes.tried()) < 2:
            return None
        belief, proved = believe(self.probes), [i for i in self.bracket() if i is not None]
        if not belief.changes:
            return None
        ends = self.probes.places[proved if len(proved) == 2 else [belief.low, belief.high]]
        root = min(max(belief.root, ends.min()), ends.max())
        if self.continuous:
            below = min(int(root), self.top - 1)
            low, high = self.values[below], self.values[below + 1]
            return round(
                float(low + (root - below) * (high - low)), 2 - int(np.floor(np.log10(self.within)))
            )
        if belief.rising:
            return self.values[int(min(np.floor(root), ends.max() - 1))]
        return self.values[int(max(np.ceil(root), ends.min() + 1))]

    def _is_narrow(self) -> bool:
        """Tell whether two probes that are close enough have been proved, one each way."""
        ends = sorted(int(self.probes.places[i]) for i in self.bracket() if i is not None)
        return len(ends) == 2 and ends[1] - ends[0] <= self._reach(ends[0])

    def _unsurveyed(self) -> list[int]:
        """Return the places to try before it is said that nothing changes.

        Between two that fail different constraints, there may be a stretch that meets them all.
        """
        probes, tried = self.probes, self.probes.tried()
        places, broken = probes.places[tried].tolist(), probes.g[:, tried] > 0
        apart = (
            ~(broken[:, :-1] & broken[:, 1:]).any(axis=0)
            & broken[:, :-1].any(axis=0)
            & broken[:, 1:].any(axis=0)
        )
        wanted = [self.top * k // _SURVEY for k in range(_SURVEY + 1)]
        wanted += [(places[k] + places[k + 1]) // 2 for k in np.flatnonzero(apart)]
        return [place for place in wanted if not probes.is_taken(place)]

    def _leaning_the_other_way(self) -> Array:
        """Return the probes whose mean is not on the side that the answer says, nor yet clearly."""
        run, tried, (passed, failed) = self.run, self.probes.tried(), self.bracket()
        outside, places = self.probes.g[:, tried].max(axis=0) > 0, self.probes.places
        if passed is None or failed is None:
            against = outside != (self.probes.z[self._ends].sum() > 0)
        else:
            along = (places[tried] - places[passed]) / (places[failed] - places[passed])
            against = np.where(outside, along < 0, along > 1)
        open_ = ~(run.decided | run._exhausted)[tried] & (run.n[tried] < PATIENCE)
        return tried[against & open_]

    def _reach(self, place: float) -> int:
        """Return how many places a bracket may span, from this one up."""
        start = min(int(place), max(self.top - 1, 0))
        if not self.within:
            return 1
        up = bisect.bisect_right(self.values, self.values[start] + self.within) - 1 - start
        if start + up < self.top:
            return max(up, 1)
        return max(
            self.top - bisect.bisect_left(self.values, self.values[self.top] - self.within), 1
        )
