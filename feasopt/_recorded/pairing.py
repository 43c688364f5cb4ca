"""Recorded replications, each beside the baseline's of the same number."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from feasopt._recorded.counters import occurrences
from feasopt._recorded.reading import Recorded
from feasopt_solvers.errors import DataError


def paired(recorded: Recorded, baseline: int, columns: list[int]) -> Recorded:
    """Put the baseline's values in ``columns``. Without numbers that they share, order serves."""
    system = np.repeat(np.arange(len(recorded.counts)), recorded.counts)
    own, notes = np.flatnonzero(system == baseline), list(recorded.notes)
    for numbers in (*recorded.numbers, occurrences(system)):
        # A number that comes again, as in appended batches, is paired with its own batch.
        numbers = numbers + occurrences(
            np.unique(system * (numbers.max() + 1) + numbers, return_inverse=True)[1]
        ) * (numbers.max() + 1)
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
    return replace(recorded, counts=counts, rows=rows, notes=tuple(notes))
