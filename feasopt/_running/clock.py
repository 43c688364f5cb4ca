"""A run's time limit, and its pace."""

from __future__ import annotations

import math
import time
from typing import Any

from feasopt._inputs.timespans import seconds_in

# A time is given in the largest of these units of which it is at least two.
_SHOWN_IN = (("days", 86400), ("h", 3600), ("min", 60), ("s", 0))


class Clock:
    """``deadline`` is on the wall clock, which workers share; infinite if there is no limit."""

    def __init__(self, time_limit: Any) -> None:
        self.limit = math.inf if time_limit is None else seconds_in("time_limit", time_limit)
        self._started, self.deadline = time.monotonic(), time.time() + self.limit
        self._first: tuple[float, int] | None = None
        self._simulated = 0

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    def count(self, replications: int) -> None:
        """Note some that were simulated. The pace is timed from the first, after any start-up."""
        self._simulated += replications
        self._first = self._first or (time.monotonic(), self._simulated)

    @property
    def pace(self) -> float:
        """Seconds for each replication; zero until that is known."""
        if self._first is None or self._simulated == self._first[1]:
            return 0.0
        return (time.monotonic() - self._first[0]) / (self._simulated - self._first[1])

    @property
    def allowance(self) -> float:
        """How many more replications there seems to be time for."""
        return max(self.deadline - time.time(), 0.0) / pace if (pace := self.pace) else math.inf


def shown(seconds: float) -> str:
    unit, size = next((unit, size or 1) for unit, size in _SHOWN_IN if seconds >= 2 * size)
    return f"{float(f'{seconds / size:.2g}'):,g} {unit}"
