"""A store's replications, as recorded data."""

from __future__ import annotations

from contextlib import closing
from pathlib import Path

import numpy as np

from feasopt._recorded.reading import Recorded
from feasopt._regions.region import display_names
from feasopt._running.store import Store
from feasopt._simulation.outputs import BadOutput
from feasopt._simulation.selector import Selector
from feasopt_solvers.errors import DataError


def read_store(path: Path, selector: Selector) -> Recorded:
    """Read each system's replications up to a gap, since those that came early may be biased."""
    rows, counts, skipped = [], dict[str, int](), 0
    with closing(Store.for_reading(path)) as store:
        for name, end in store.ends.items():
            stored = store.read(name, 0, end)
            unbroken = [record for k, (j, record) in enumerate(stored) if j == k]
            skipped += len(stored) - len(unbroken)
            for j, record in enumerate(unbroken):
                try:
                    rows.append(selector.row(record))
                except BadOutput as problem:
                    raise DataError(
                        f"{path}, system {name!r}, replication {j}: {problem}."
                    ) from None
            counts |= {name: len(unbroken)} if unbroken else {}
    if not rows:
        raise DataError(f"The store {str(path)!r} has no replications.")
    notes = [
        "A store's sample sizes may have depended on its data, so the sequential tests were used.",
        *[f"Left out {skipped:,} replications that come after a missing one."] * bool(skipped),
        *selector.notes(),
    ]
    outputs = display_names(selector.names, selector.dim)
    return Recorded(
        list(counts),
        np.array([*counts.values()]),
        np.array(rows),
        outputs,
        tuple(notes),
        common=store.common,
    )
