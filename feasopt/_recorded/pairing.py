"""Recorded replications, each beside the other systems' of the same number."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from feasopt._recorded.counters import occurrences
from feasopt._recorded.reading import Recorded
from feasopt_solvers.errors import DataError
from feasopt_solvers.program import Array


def paired(recorded: Recorded, baseline: int, columns: list[int]) -> Recorded:
    """Put the baseline's values in ``columns``. Without numbers that they share, order serves."""
    system = np.repeat(np.arange(len(recorded.counts)), recorded.counts)
    own, notes = np.flatnonzero(system == baseline), list(recorded.notes)
    for numbers in _numberings(recorded, system):
        partner = np.full(numbers.max() + 1, -1)
        partner[numbers[own]] = own
        kept = partner[numbers] >= 0
        if (counts := np.bincount(system[kept], minlength=len(recorded.counts))).all():
            break
    else:
        raise DataError("The baseline has no replications to pair with.")
    if not kept.all():
        notes.append(f"Left out {(~kept).sum():,} replications that the baseline does not have.")
    rows = recorded.rows[kept]
    rows[:, columns] = recorded.rows[partner[numbers[kept]]][:, columns]
    kept_numbers = tuple(each[kept] for each in recorded.numbers)
    return replace(recorded, counts=counts, rows=rows, notes=tuple(notes), numbers=kept_numbers)


def aligned(recorded: Recorded) -> tuple[Recorded, int]:
    """Put first, in one order, the replications that every system has. Return their number too."""
    system = np.repeat(np.arange(len(recorded.counts)), recorded.counts)
    for numbers in _numberings(recorded, system):
        if (shared := np.bincount(numbers)[numbers] == len(recorded.counts)).any():
            break
    count, notes = int(shared.sum()) // len(recorded.counts), list(recorded.notes)
    if not shared.all():
        notes.append(f"Only the {count:,} runs that every system has were compared run by run.")
    rows = recorded.rows[np.lexsort((numbers, ~shared, system))]
    return replace(recorded, rows=rows, notes=tuple(notes), numbers=()), count


def _numberings(recorded: Recorded, system: Array) -> Iterator[Array]:
    """Yield each way to number the replications, of which the last is their order."""
    for numbers in (*recorded.numbers, occurrences(system)):
        # A number that comes again, as in appended batches, is paired with its own batch.
        again = occurrences(
            np.unique(system * (numbers.max() + 1) + numbers, return_inverse=True)[1]
        )
        yield numbers + again * (numbers.max() + 1)
