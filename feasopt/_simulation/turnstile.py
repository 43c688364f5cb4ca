"""Calls on threads that turn out to share state are run again, and from then on one at a time."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from types import FunctionType, MethodType, ModuleType
from typing import Any, TypeVar

import numpy as np

from feasopt._simulation.generators import global_state
from feasopt._simulation.systems import Batched

T = TypeVar("T")
GLOBAL_GENERATOR = "uses a global random generator"
OBJECT_STATE = "keeps its state in an object while it runs"
HIDDEN_STATE = (
    "gives other outputs beside other calls than alone, so it has a generator or other state"
)
ONE_AT_A_TIME = (
    "which threads would share. So the calls were made one at a time. To run them side by side, "
    "use workers=N, which are processes."
)
# Calls go side by side again after this many in a row have changed nothing, as follows the filling
# of a cache.
_CLEAN_CALLS = 20
# A container or an array is compared by its contents up to this size, and beyond it by its length.
_LARGEST_COMPARED = 10_000
# State can hide anywhere, as a library's own generator does. So these overlapping calls are made
# again alone. One that then differs must agree with itself so many times, or it is just noisy.
_FIRST_TRIED, _LATER_TRIED, _REPEATS = 4, frozenset(4**k for k in range(2, 12)), 3
_DEPTH = 4  # how far objects are sought behind functions and within each other
_LIBRARIES = ("builtins", "numpy", "pandas", "scipy", "threading", "_thread", "logging", "queue")
_making = threading.Lock()


class Turnstile:
    """Lets one run's calls go side by side, for as long as that cannot change their results."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._side_by_side = self._alone_for = self._alarms = self._faults = 0
        self._entries = self._overlaps = self._trials = 0
        self._proved: str | None = None

    def through(
        self, call: Callable[[], T], shared: list[Any], outputs_of: Callable[[T], dict[Any, str]]
    ) -> tuple[T, str | None]:
        """Return a call's undisturbed result, and the cause if the ``shared`` systems need that.

        ``outputs_of`` a result are those that a call made alone would repeat, if any.
        """
        with self._changed:
            self._changed.wait_for(lambda: not self._trials)
            together, alarms = not self._alone_for, self._alarms
            self._side_by_side += together
            self._entries += together
            entries, overlapped = self._entries, self._side_by_side > 1
        if together:
            cause: str | None = None
            try:
                result, cause = _watched(call, shared)
            finally:
                with self._changed:
                    self._side_by_side -= 1
                    if cause:
                        self._alone_for, self._alarms = _CLEAN_CALLS, self._alarms + 1
                    undisturbed = self._alarms == alarms
                    overlapped |= self._entries > entries
                    self._overlaps += overlapped
                    on_trial = overlapped and undisturbed and _is_tried(self._overlaps)
                    self._trials += on_trial
                    self._changed.notify_all()
            if on_trial:
                return self._try(call, result, outputs_of)
            if undisturbed:
                return result, None
        with self._changed:
            self._changed.wait_for(lambda: not self._side_by_side)
            result, cause = _watched(call, shared)
            cause = cause or self._proved
            self._alone_for = _CLEAN_CALLS if cause else max(self._alone_for - 1, 0)
            self._faults += bool(cause)
            return result, cause if self._faults > 1 else None

    def _try(
        self, call: Callable[[], T], result: T, outputs_of: Callable[[T], dict[Any, str]]
    ) -> tuple[T, str | None]:
        """Make a call again alone. An output that repeats only then was disturbed by a thread."""
        with self._changed:
            try:
                if not (together := outputs_of(result)):
                    return result, None
                self._changed.wait_for(lambda: not self._side_by_side)
                alone = outputs_of(again := call())
                disturbed = {key for key in together if alone.get(key) != together[key]}
                for _ in range(_REPEATS):
                    repeat = outputs_of(call()) if disturbed else {}
                    disturbed = {key for key in disturbed if repeat.get(key) == alone.get(key)}
                if not disturbed:
                    return result, None
                self._proved, self._alone_for, self._alarms = (
                    HIDDEN_STATE,
                    _CLEAN_CALLS,
                    self._alarms + 1,
                )
                return again, self._proved
            finally:
                self._trials -= 1
                self._changed.notify_all()


def _is_tried(overlap: int) -> bool:
    """The first few calls that overlap are tried alone, and then ever fewer."""
    return overlap <= _FIRST_TRIED or overlap in _LATER_TRIED


def turnstile_of(run: str) -> Turnstile:
    with _making:
        return _turnstile(run)


@lru_cache(maxsize=64)
def _turnstile(run: str) -> Turnstile:
    return Turnstile()


def _watched(call: Callable[[], T], systems: list[Any]) -> tuple[T, str | None]:
    objects = [part for system in systems for part in _objects(system, _DEPTH)]
    generators, before = global_state(), [_attributes(part) for part in objects]
    result = call()
    if global_state() != generators:
        return result, GLOBAL_GENERATOR
    for part, old in zip(objects, before, strict=True):
        new = _attributes(part)
        if len(new) != len(old) or not all(map(_same, new, old)):
            return result, OBJECT_STATE
    return result, None


def _same(new: Any, old: Any) -> bool:
    return new is old or (type(new) is type(old) and type(new) in (int, bytes) and new == old)


def _objects(part: Any, depth: int) -> Iterator[Any]:
    """Yield the user's own objects that a system is, or calls, or holds."""
    inner: list[Any] = []
    if isinstance(part, Batched):
        inner = [part.f]
    elif isinstance(part, partial):
        inner = [part.func, *part.args, *part.keywords.values()]
    elif isinstance(part, MethodType):
        inner = [part.__self__]
    elif isinstance(part, FunctionType):
        inner = [*(part.__defaults__ or ()), *map(part.__globals__.get, part.__code__.co_names)]
        with suppress(ValueError):  # a cell that is not yet filled
            inner += [cell.cell_contents for cell in part.__closure__ or ()]
    elif hasattr(part, "__dict__") and not (isinstance(part, type | ModuleType) or _stock(part)):
        yield part
        inner = list(vars(part).values())
    for each in inner if depth else ():
        yield from _objects(each, depth - 1)


def _stock(part: Any) -> bool:
    return type(part).__module__.partition(".")[0] in _LIBRARIES


def _attributes(part: Any) -> list[Any]:
    """Return an object's attributes, with the contents of those that can change in place."""
    found = []
    for value in list(vars(part).values()):
        found.append(value)
        if isinstance(value, np.ndarray) and value.size <= _LARGEST_COMPARED:
            found.append(value.tobytes())
        elif isinstance(value, list | deque | dict | set):
            found.append(len(value))
            if len(value) <= _LARGEST_COMPARED:
                found += list(value.values() if isinstance(value, dict) else value)
    return found
