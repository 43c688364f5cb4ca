"""Watch for simulators whose replications are not independent, or cannot be repeated."""

from __future__ import annotations

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from feasopt._results.names import Design
from feasopt._simulation.generators import HOW_TO_SEED
from feasopt._simulation.tasks import Outcome
from feasopt._simulation.turnstile import ONE_AT_A_TIME
from feasopt_solvers.errors import FeasoptWarning, SimulationError
from feasopt_solvers.program import Array

# A simulator that has ignored its rng and given this many equal replications seems deterministic.
_SEEMS_FIXED = 10
# Workers are held to be repeating each other once chance would explain it less often than this.
_LOG_COINCIDENCE = math.log(1e-6)


@dataclass
class _Seen:
    """A system's rows that owed nothing to its rng, and how often workers' rows have matched."""

    rows: Counter[bytes] = field(default_factory=Counter)
    by_place: dict[tuple[int, int], bytes] = field(default_factory=dict)
    matched: list[bytes] = field(default_factory=list)
    ever_differed: bool = False
    log_chance: float = 0.0


class Independence:
    """Each warning is given once, and is kept among the ``notes``."""

    def __init__(self, names: Sequence[Any]) -> None:
        self.names, self.notes = names, dict[str, str]()
        self._seen: dict[int, _Seen] = defaultdict(_Seen)
        self._uses_rng: set[int] = set()
        self._log_chance, self._any_differed = 0.0, False

    def watch(self, outcome: Outcome, rows: Array) -> None:
        i = outcome.system
        if outcome.shared:
            self._warn(i, "shared", f"{outcome.shared}, {ONE_AT_A_TIME}")
        if outcome.own_generator:
            self._warn_of_own_generator(i)
            raise self._repeating(i)
        if outcome.used_rng:
            self._uses_rng.add(i)
            return
        seen, keys = self._seen[i], [row.tobytes() for row in rows]
        seen.rows.update(keys)
        if len(seen.rows) > 1:
            self._warn_of_own_generator(i)
        elif seen.rows.total() >= _SEEMS_FIXED and not self._has_drawn(i):
            self._warn(
                i,
                "own generator",
                "ignores rng and returns the same numbers each time, so it will be taken as "
                f"deterministic. If it is random, it may be reusing one seed. {HOW_TO_SEED}",
            )
        if outcome.call is not None:
            self._compare_workers(i, outcome.call, keys)

    def _has_drawn(self, i: int) -> bool:
        """A grid's designs share one function, which may have no need to draw at some values."""
        of_a_grid = isinstance(self.names[i], Design)
        return i in self._uses_rng or (of_a_grid and bool(self._uses_rng))

    def _compare_workers(self, i: int, call: int, keys: list[bytes]) -> None:
        """Copies of one generator agree on their first call, their second, and so on."""
        seen = self._seen[i]
        for place, key in enumerate(keys):
            if (call, place) not in seen.by_place:
                seen.by_place[call, place] = key
            elif seen.by_place[call, place] == key:
                seen.matched.append(key)
            else:
                seen.ever_differed = self._any_differed = True
        if seen.ever_differed:
            return
        # The chance of a match is at most about that value's share of the rows.
        log_chance = sum(math.log(seen.rows[key] / seen.rows.total()) for key in seen.matched)
        self._log_chance += log_chance - seen.log_chance
        seen.log_chance = log_chance
        if min(log_chance, 0.0 if self._any_differed else self._log_chance) < _LOG_COINCIDENCE:
            raise self._repeating(i)

    def _repeating(self, i: int) -> SimulationError:
        return SimulationError(
            f"System {self.names[i]!r} has a generator of its own, which was copied to each "
            "worker, so they return the same sequence and its replications are duplicates. "
            f"Discard this run, and any store that it wrote to. {HOW_TO_SEED}"
        )

    def _warn_of_own_generator(self, i: int) -> None:
        self._warn(
            i,
            "own generator",
            "ignores rng and yet varies. So the seed cannot repeat this run, and on "
            f"workers its replications may be duplicates. {HOW_TO_SEED}",
        )

    def _warn(self, i: int, kind: str, message: str) -> None:
        if kind not in self.notes:
            self.notes[kind] = f"System {self.names[i]!r} {message}"
            warnings.warn(self.notes[kind], FeasoptWarning, stacklevel=2)
