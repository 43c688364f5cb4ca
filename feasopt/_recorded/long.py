"""Long tables, which have a row for each replication and metric."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feasopt._recorded.columns import Columns, count, firsts, fold, groups
from feasopt._recorded.counters import Counters, occurrences
from feasopt._recorded.replications import Replications
from feasopt._recorded.vocabulary import COUNTERS, is_a
from feasopt_solvers.errors import DataError, unknown
from feasopt_solvers.program import Array

# A column with more names than this names customers or the like, and not metrics.
_MOST_METRICS = 50


@dataclass(frozen=True)
class Long:
    """The column that holds the metrics' names, and the one that holds their values."""

    metric: int
    value: int

    def rows_of(self, table: Columns, name: str) -> Array:
        """Letter case and padding count only where they tell two metrics apart."""
        coded = table.coded(self.metric)
        texts = coded.texts()
        found = [k for k, cell in enumerate(texts) if cell == name.strip()]
        found = found or [k for k, cell in enumerate(texts) if fold(cell) == fold(name)]
        if not found:
            raise DataError(f"{table.source}: {unknown('metric', name, filter(None, texts))}")
        return np.flatnonzero(np.isin(coded.codes, found))


def find_long(
    table: Columns,
    names: Sequence[str],
    taken: Sequence[int],
    metric: str | None,
    value: str | None,
) -> Long | None:
    """Return a long table's two columns, or None if it has a column for each output."""
    if metric is None and value is None and (not names or all(map(table.has, names))):
        return None
    if not names:
        raise DataError("A long table is read by its metrics' names. Give the region names=[...].")
    free = [j for j in range(len(table.header)) if j not in taken]
    holders = [table.find(metric)] if metric else [j for j in free if _holds(table, j, names)]
    if not holders and value is None:
        return None
    if len(holders) != 1:
        raise DataError(f"{table.source}: name the column of metrics, with metric= (--metric).")
    if value is not None:
        return Long(holders[0], table.find(value))
    numeric = [
        j
        for j in free
        if j != holders[0]
        and not is_a(table.header[j], *COUNTERS, "seed", "step")
        and table.is_numeric(j)
        and not (j == 0 and is_a(table.header[j], "index"))
    ]
    called = [j for j in numeric if is_a(table.header[j], "value")]
    if len(found := called or [j for j in numeric if not table.header[j]] or numeric) != 1:
        listed = ", ".join(repr(table.header[j]) for j in numeric) or "none is numeric"
        raise DataError(
            f"{table.source} has the metrics' names in {table.header[holders[0]]!r}. Name the "
            f"column of their values ({listed}), with value= (--value)."
        )
    table.notes.append(
        f"Read a long table: metrics in {table.header[holders[0]]!r}, and their values in "
        f"{table.header[found[0]] or f'column {found[0] + 1}'!r}."
    )
    return Long(holders[0], found[0])


def refuse_pooled_metrics(
    table: Columns, used: Sequence[int], by: Sequence[int], system: Array
) -> None:
    """A limit on a long table's column of values would average one metric with another."""
    if not any(is_a(table.header[j], "value") for j in used):
        return
    for j, name in enumerate(table.header):
        if j not in (*by, *used) and is_a(name, "metric") and not table.is_numeric(j):
            coded = table.coded(j)
            several = count(system) < count(groups(system, coded.codes)) <= len(system) / 2
            if several and len(coded.values) <= _MOST_METRICS:
                raise DataError(
                    f"{table.source}: the values are of several metrics ({name!r} has "
                    f"{', '.join(map(repr, coded.texts()[:4]))}). Put a metric's name in the "
                    "requirement, or add that column to by= (--by)."
                )


def side_by_side(
    counters: Counters, names: Sequence[str], parts: list[Replications]
) -> Replications:
    """Match the metrics' replications by their counters; or by their order, if there are none."""
    runs, table = counters.runs(), counters.table
    run = counters.system if runs is None else runs
    owners = [run[part.row] for part in parts]
    places = [occurrences(groups(owner)) for owner in owners]
    keys = np.split(
        groups(np.concatenate(owners), np.concatenate(places)),
        np.cumsum([len(o) for o in owners])[:-1],
    )
    total = max(map(count, keys))
    values = np.full((total, len(parts)), np.nan)
    for k, (key, part) in enumerate(zip(keys, parts, strict=True)):
        values[key, k] = part.values[:, 0]
    for missing, k in np.argwhere(np.isnan(values))[:1]:
        row = np.concatenate([part.row for part in parts])[firsts(np.concatenate(keys))[missing]]
        raise DataError(
            f"{table.source}: the replication on {table.unit} {table.line(row)} has no "
            f"{names[k]!r}. Add it, or remove that replication."
        )
    return Replications(parts[0].row, parts[0].part, values)


def _holds(table: Columns, j: int, names: Sequence[str]) -> bool:
    if table.is_numeric(j):
        return False
    cells = set(map(fold, table.coded(j).values))
    return any(fold(name) in cells for name in names if not table.has(name))
