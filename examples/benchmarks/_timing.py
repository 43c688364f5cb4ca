"""The stopwatch that the benchmarks share."""

import time
from collections.abc import Callable
from typing import Any


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the least of a few times, which is the one that other programs disturbed least."""
    seconds = []
    for _ in range(repeats):
        started, value = time.perf_counter(), function()
        seconds.append(time.perf_counter() - started)
    return min(seconds), value
