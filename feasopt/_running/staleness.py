"""Is a store's data still what the simulators give? One replication of each is run again."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from feasopt._results.names import label, listing
from feasopt._running.store import Store
from feasopt._simulation.outputs import BadOutput, Record
from feasopt._simulation.selector import Selector
from feasopt._simulation.tasks import WATCHED
from feasopt_solvers.errors import StoreError
from feasopt_solvers.program import Array

Again = Callable[[dict[int, int]], Iterator[tuple[int, Record, bool]]]
# Another processor or library may round otherwise: by this share of a value, or of its spread.
_OF_THE_VALUE, _OF_THE_SPREAD = 1e-9, 1e-5
# A simulator that differs from the store counts as repeatable if it agrees with itself this often.
_REPEATS = 2
# Threads may add in another order, so even then it agrees only to this share of a value.
_BETWEEN_REPEATS = 1e-6
# A message shows this many of a replication's outputs, and of an array's entries.
_SHOWN = 4
# What stands for an output that a replication lacks.
_ABSENT = np.array([np.nan])

Outputs = dict[str, Array]


@dataclass(eq=False)
class _Witnesses:
    """A system's early replications by number, and its outputs that are known not to repeat."""

    stored: dict[int, Outputs]
    unrepeatable: set[str] = field(default_factory=set)

    @cached_property
    def spreads(self) -> dict[str, float]:
        every = {name: self._column(name) for name in next(iter(self.stored.values()))}
        entries = {name: np.concatenate(column) for name, column in every.items()}
        finite = {name: values[np.isfinite(values)] for name, values in entries.items()}
        return {name: float(np.ptp(x)) if x.size else 0.0 for name, x in finite.items()}

    @property
    def checkable(self) -> list[str]:
        return [name for name in self.spreads if name not in self.unrepeatable]

    def varying(self) -> set[str]:
        first, *others = self.stored.values()
        return {name for other in others for name in self.differing(first, other)}

    def strangest(self) -> int:
        """Pick the most unusual replication: a mostly-zero output would agree on any other."""
        strangeness = np.zeros(len(self.stored))
        for name in self.checkable:
            totals = np.array(
                [entries[np.isfinite(entries)].sum() for entries in self._column(name)]
            )
            strangeness += np.abs(totals - np.median(totals)) / (np.ptp(totals) or 1)
        return list(self.stored)[strangeness.argmax()]

    def differing(self, one: Outputs, other: Outputs, both_new: bool = False) -> list[str]:
        """Two new values get no slack from the spread, which one slow call can make vast."""

        def agree(name: str) -> bool:
            a, b = one.get(name, _ABSENT), other.get(name, _ABSENT)
            stored = _OF_THE_VALUE, _OF_THE_SPREAD * self.spreads[name]
            share, slack = (_BETWEEN_REPEATS, 0.0) if both_new else stored
            return a.shape == b.shape and np.allclose(a, b, share, slack, equal_nan=True)

        return [name for name in self.checkable if not agree(name)]

    def _column(self, name: str) -> list[Array]:
        return [outputs.get(name, _ABSENT) for outputs in self.stored.values()]


def check(store: Store, names: Sequence[Any], selector: Selector, again: Again) -> list[str]:
    """Raise ``StoreError`` if an output that repeats has changed. Return notes on the others."""

    def used(record: Record) -> Outputs:
        try:
            return selector.sources(record)
        except BadOutput:  # The run itself says what is wrong with this replication.
            return {}

    def rerun(numbers: dict[int, int]) -> Iterator[tuple[int, Outputs, bool]]:
        return ((i, used(record), used_rng) for i, record, used_rng in again(numbers))

    witnesses = {}
    for i, name in enumerate(names):
        stored = {j: used(record) for j, record in store.read(label(name), 0, WATCHED)}
        if stored and all(stored.values()):
            witnesses[i] = _Witnesses(stored)
    numbers = {i: each.strangest() for i, each in witnesses.items()}
    while numbers:
        if changed := _changed(witnesses, numbers, rerun):
            i = min(changed)
            raise _stale(store, names, changed, witnesses[i], numbers[i])
        # An output that does not repeat may have been what made a replication look unusual.
        doubtful = (i for i in numbers if witnesses[i].unrepeatable and witnesses[i].checkable)
        numbers = {i: j for i in doubtful if (j := witnesses[i].strangest()) != numbers[i]}
    return _notes(names, {i: each for i, each in witnesses.items() if each.unrepeatable})


def _changed(
    witnesses: dict[int, _Witnesses],
    numbers: dict[int, int],
    rerun: Callable[[dict[int, int]], Iterator[tuple[int, Outputs, bool]]],
) -> dict[int, Outputs]:
    """Return what these replications now give, where that is repeatable and is not as stored."""
    now = {}
    for i, outputs, used_rng in rerun(numbers):
        now[i] = outputs
        if not used_rng:
            witnesses[i].unrepeatable |= witnesses[i].varying()

    def suspects() -> dict[int, int]:
        return {
            i: j
            for i, j in numbers.items()
            if witnesses[i].differing(witnesses[i].stored[j], now[i])
        }

    for _ in range(_REPEATS):
        for i, outputs, _ in rerun(suspects()):
            witnesses[i].unrepeatable.update(witnesses[i].differing(now[i], outputs, both_new=True))
    return {i: now[i] for i in suspects()}


def _notes(names: Sequence[Any], unchecked: dict[int, _Witnesses]) -> list[str]:
    if not unchecked:
        return []
    outputs = sorted({name for each in unchecked.values() for name in each.unrepeatable})
    shown = ", ".join(map(repr, outputs[:_SHOWN])) + ", …" * (len(outputs) > _SHOWN)
    rest = " The other outputs are as stored." * any(each.checkable for each in unchecked.values())
    return [
        f"The store could not be checked for {listing(names, sorted(unchecked))} in {shown}, which "
        f"the same rng does not repeat.{rest} If a model has changed, use a new store."
    ]


def _stale(
    store: Store, names: Sequence[Any], now: dict[int, Outputs], first: _Witnesses, number: int
) -> StoreError:
    i, then = min(now), first.stored[number]
    output = first.differing(then, now[i])[0]

    def shown(outputs: Outputs) -> str:
        entries = outputs.get(output, _ABSENT)
        listed = ", ".join(f"{value:.6g}" for value in entries[:_SHOWN])
        return (listed or "empty") + ", …" * (len(entries) > _SHOWN)

    numpy = ""
    if store.numpy_version not in (None, np.__version__):
        numpy = f" Or NumPy's streams have: it was {store.numpy_version}, and is {np.__version__}."
    return StoreError(
        f"The store {str(store.path)!r} is stale for {listing(names, sorted(now))}: in replication "
        f"{number} of {names[i]!r}, {output!r} was {shown(then)}, and is now {shown(now[i])}. "
        f"A model has changed, or the systems have changed places in a list.{numpy} The file is "
        "unchanged. Use a new file; or give the changed systems new names, in a dict; or, to use "
        "the stored data anyway, pass check_store=False (--no-check-store)."
    )
