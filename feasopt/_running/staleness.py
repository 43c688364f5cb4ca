"""Is a store's data still what the simulators give? One replication of each is run again."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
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


@dataclass(frozen=True, eq=False)
class _Witness:
    """A stored replication's number and outputs, and the spread of that system's outputs."""

    number: int
    row: Array
    spread: Array

    def agrees(self, one: Array, other: Array) -> bool:
        slack = _OF_THE_SPREAD * self.spread + _OF_THE_VALUE * np.abs(one)
        return bool((np.abs(one - other) <= slack).all())


def check(store: Store, names: Sequence[Any], selector: Selector, again: Again) -> list[str]:
    """Raise ``StoreError`` if a repeatable simulator has changed. Return notes on the unchecked."""

    def limited(record: Record) -> Array:
        try:
            return np.array(selector.row(record)[: selector.dim])
        except BadOutput:  # The run itself says what is wrong with this replication.
            return np.full(selector.dim, np.nan)

    stored = {i: _witness(store, label(name), limited) for i, name in enumerate(names)}
    witnesses = {i: witness for i, witness in stored.items() if witness is not None}
    differing, unrepeatable = {}, []
    for i, record, used_rng in again({i: witness.number for i, witness in witnesses.items()}):
        if not used_rng and witnesses[i].spread.any():
            unrepeatable.append(i)
        elif not witnesses[i].agrees(witnesses[i].row, row := limited(record)):
            differing[i] = row
    for _ in range(_REPEATS):
        for i, record, _ in again({i: witnesses[i].number for i in differing}):
            if not witnesses[i].agrees(differing[i], limited(record)):
                unrepeatable.append(i)
                del differing[i]
    if differing:
        raise _stale(store, names, min(differing), differing, witnesses)
    if not unrepeatable:
        return []
    return [
        f"The store could not be checked for {listing(names, sorted(unrepeatable))}, whose "
        "replications do not repeat from their rng. If a model has changed, use a new store."
    ]


def _witness(store: Store, system: str, limited: Callable[[Record], Array]) -> _Witness | None:
    """Pick the most unusual early replication: a mostly-zero output would agree on any other."""
    stored = store.read(system, 0, WATCHED)
    rows = np.array([limited(record) for _, record in stored])
    if not stored or np.isnan(rows).any():
        return None
    spread = np.ptp(rows, axis=0)
    strangeness = (np.abs(rows - np.median(rows, axis=0)) / np.where(spread, spread, 1)).sum(axis=1)
    k = int(strangeness.argmax())
    return _Witness(stored[k][0], rows[k], spread)


def _stale(
    store: Store, names: Sequence[Any], i: int, now: dict[int, Array], then: dict[int, _Witness]
) -> StoreError:
    def shown(row: Array) -> str:
        return ", ".join(f"{value:.6g}" for value in row[:4])

    numpy = ""
    if store.numpy_version not in (None, np.__version__):
        numpy = f" Or NumPy's streams have: it was {store.numpy_version}, and is {np.__version__}."
    return StoreError(
        f"The store {str(store.path)!r} is stale for {listing(names, sorted(now))}: replication "
        f"{then[i].number} of {names[i]!r} was {shown(then[i].row)}, and is now {shown(now[i])}. "
        f"A model has changed, or the systems have changed places in a list.{numpy} The file is "
        "unchanged. Use a new file; or give the changed systems new names, in a dict; or, to use "
        "the stored data anyway, pass check_store=False (--no-check-store)."
    )
