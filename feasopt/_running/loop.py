"""The one run loop: it holds a procedure to the caps, and feeds it replications in parts."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from feasopt._evidence.moments import Batch
from feasopt._procedures.protocol import Method, Run
from feasopt._results.reporter import Reporter
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

# Numbers held at once. Parts depend on the request alone, so sums are always taken in one order.
_PART = 2**16


class Loop:
    """``part`` is the (systems, counts) that ``absorb`` expects next; None once the run is over.

    ``targets`` is the count that each system will have when the whole request has been met.
    ``lookahead`` says how many rows past these counts can be had for nothing.
    Rows may end in further columns, which the procedure does not see, for the ``reporter``.
    """

    def __init__(
        self, run: Run, method: Method, lookahead: Callable[[Array], int] | None, reporter: Reporter
    ) -> None:
        self.run, self.lookahead, self.reporter = run, lookahead, reporter
        self.targets = np.zeros(len(run.n), dtype=np.int64)
        self.finished = False
        self.part: tuple[Array, Array] | None = None
        if not isinstance(steps := method.steps(run), Iterable):
            raise InputError(
                f"{type(method).__name__}.steps has no yield. It must ask for replications with "
                "`yield systems, counts`, as in `yield run.systems, 100`, before it decides."
            )
        self._steps, self._walk = iter(steps), None
        self._looks_at_any_time, self._unseen = hasattr(method, "_looks_at_any_time"), False
        self._parts: Iterator[tuple[Array, Array]] = iter(())
        self._advance()

    def absorb(self, rows: Array) -> None:
        assert self.part is not None
        (systems, counts), self.part = self.part, None
        dim = self.run.region.dim
        if self._walk is not None:
            depth = counts[0]
            counts = self._walk(systems, rows[:, :dim].reshape(len(systems), depth, -1))
            if depth > 1:
                rows = rows[(np.arange(depth) < counts[:, None]).ravel()]
        self.reporter.add(Batch(systems, counts, rows[:, dim:]))
        self.run._absorb(Batch(systems, counts, rows[:, :dim]))
        self._unseen = True
        self._advance()

    def cut_short(self, arrived: Array) -> bool:
        """End the run with this part, and tell whether ``absorb`` is to be called once more.

        ``arrived`` is how many of its replications each system has. A method whose tests hold at
        any time gets a last look, at all but first stages that are not whole.
        """
        assert self.part is not None
        (systems, counts), self.run._timed_out = self.part, True
        whole = (self.run.n[systems] > 0) | (arrived == counts)
        kept = (arrived > 0) & whole & self._looks_at_any_time
        self.part = systems[kept], arrived[kept]
        if not kept.any():
            self._advance()
        return bool(kept.any())

    def _advance(self) -> None:
        if self.run._timed_out:
            if self._looks_at_any_time and self._unseen:
                next(self._steps, None)
            self.part, self.finished = None, True
            return
        self.part = next(self._parts, None)
        if self.part is None and (request := next(self._steps, None)) is not None:
            self._unseen = False
            self._parts = split(*self._capped(*request), self.run.region.dim)
            self.part = next(self._parts, None)
        self.finished = self.part is None

    def _capped(self, systems: Any, counts: Any, walk: Any = None) -> tuple[Array, Array]:
        run, systems = self.run, np.atleast_1d(systems)
        if systems.dtype == bool:
            systems = np.flatnonzero(systems)
        systems, self._walk = systems.astype(np.int64, copy=False), walk
        if (np.diff(systems) <= 0).any() and not np.diff(np.sort(systems)).all():
            raise InputError("A method asked for the same system twice in one request.")
        room = (run.max_per_system - run.n[systems]) * ~run._shelved[systems]
        if walk is not None and self.lookahead is not None:
            limits = (
                room.min(),
                run.remaining // (len(systems) + (run.baseline is not None))
                if run.budget
                else np.inf,
            )
            counts = max(1, min(self.lookahead(run.n[systems]), _PART // run.region.dim, *limits))
        counts = np.clip(np.ceil(counts), 0, room).astype(np.int64)
        if run.budget is not None and run._cost(systems, counts) > run.remaining:
            ends = np.cumsum(counts)

            def first(total: int) -> Array:
                return np.diff(np.minimum(ends, total), prepend=0)

            totals, left = range(int(ends[-1]) + 1), run.remaining
            counts = first(
                bisect.bisect_right(totals, left, key=lambda t: run._cost(systems, first(t))) - 1
            )
        self.targets[systems] = run.n[systems] + counts
        return (systems, counts) if counts.all() else (systems[counts > 0], counts[counts > 0])


def split(systems: Array, counts: Array, dim: int) -> Iterator[tuple[Array, Array]]:
    """Cut a request into parts that stay in the processor's cache."""
    size = max(1, _PART // dim)
    while len(systems):
        now = np.minimum(counts, size)
        ends, first = np.cumsum(now), 0
        while first < len(systems):
            last = int(np.searchsorted(ends, ends[first] - now[first] + size, side="right"))
            yield systems[first:last], now[first:last]
            first = last
        systems, counts = systems[counts > size], counts[counts > size] - size
