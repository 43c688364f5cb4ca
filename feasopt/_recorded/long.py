"""Long tables, which have a row for each replication and metric."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from feasopt._recorded.columns import Columns, count, firsts, fold, groups
from feasopt._recorded.counters import Counters, occurrences
from feasopt._recorded.outputs import holds_durations
from feasopt._recorded.replications import Replications
from feasopt._recorded.vocabulary import COUNTERS, is_a
from feasopt_solvers.errors import DataError, unknown
from feasopt_solvers.program import Array

# A column with more names than this names customers or the like, and not metrics.
_MOST_METRICS = 50
# Any of these may join the cells that name a metric, as in Server1.TimeInStation.Average.
_JOINS = "._ /:"


@dataclass(frozen=True)
class Long:
    """The columns whose cells name the metrics, and the one that holds their values."""

    metric: tuple[int, ...]
    value: int

    def rows_of(self, table: Columns, name: str) -> Array:
        """Letter case and padding count only where they tell two metrics apart."""
        kind, cells = _kinds(table, self.metric)
        found = [k for k, own in enumerate(cells) if _spells(name.strip(), own)]
        found = found or [
            k for k, own in enumerate(cells) if _spells(fold(name), [*map(fold, own)])
        ]
        if not found:
            names = filter(None, map(_full_name, cells))
            raise DataError(f"{table.source}: {unknown('metric', name, names)}")
        if len({tuple(map(fold, cells[k])) for k in found}) > 1:
            _refuse_several(table, name, [cells[k] for k in found])
        return np.flatnonzero(np.isin(kind, found))


def find_long(
    table: Columns,
    names: Sequence[str],
    taken: Sequence[int],
    metric: Sequence[str],
    value: str | None,
) -> Long | None:
    """Return a long table's columns, or None if it has a column for each output."""
    if not metric and value is None and (not names or all(map(table.has, names))):
        return None
    if not names:
        raise DataError("A long table is read by its metrics' names. Give the region names=[...].")
    free = [j for j in range(len(table.header)) if j not in taken]
    words = [j for j in free if not table.is_numeric(j) and not is_a(table.header[j], *COUNTERS)]
    holders = tuple(map(table.find, metric)) or _holders(table, words, names)
    if not holders and value is None:
        return None
    if not holders:
        raise DataError(f"{table.source}: name the column of metrics, with metric= (--metric).")
    if value is not None:
        return Long(holders, table.find(value))
    held = ", ".join(repr(table.header[j]) for j in holders)
    numeric = [
        j
        for j in free
        if j not in holders
        and not is_a(table.header[j], *COUNTERS, "seed", "step")
        and (table.is_numeric(j) or holds_durations(table, j))
        and not (j == 0 and is_a(table.header[j], "index"))
    ]
    called = [j for j in numeric if is_a(table.header[j], "value")]
    if len(found := called or [j for j in numeric if not table.header[j]] or numeric) != 1:
        listed = ", ".join(repr(table.header[j]) for j in numeric) or "none is numeric"
        raise DataError(
            f"{table.source} has the metrics' names in {held}. Name the "
            f"column of their values ({listed}), with value= (--value)."
        )
    table.notes.append(
        f"Read a long table: metrics in {held}, and their values in "
        f"{table.header[found[0]] or f'column {found[0] + 1}'!r}."
    )
    return Long(holders, found[0])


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


def refuse_mixed(counters: Counters, tall: Long, name: str, rows: Array) -> None:
    """Refuse a name that stands for several rows of a replication, which other words tell apart."""
    table, runs = counters.table, counters.runs()
    run = groups((counters.system if runs is None else runs)[rows])
    if count(run) == len(rows):
        return
    free = [j for j in range(len(table.header)) if j not in (*counters.taken, *counters.columns)]
    words = [j for j in free if not table.is_numeric(j) and not is_a(table.header[j], "batch")]
    words = [j for j in words if count(run) < count(groups(run, table.coded(j).codes[rows]))]
    kind, cells = _kinds(table, sorted([*tall.metric, *words]))
    found, sizes = np.unique(kind[rows], return_counts=True)
    if runs is None:
        # Words that take turns, or come in equal blocks, are no remarks on the replications.
        own = kind[rows]
        in_turn = (own[len(found) :] == own[: -len(found)]).all()
        in_blocks = np.count_nonzero(np.diff(own)) < len(found) * count(run)
        told_apart = not np.ptp(sizes) and (in_turn or in_blocks)
    else:
        told_apart = count(groups(run, kind[rows])) == len(rows)
    if words and told_apart and len(found) < len(rows):
        _refuse_several(table, name, [cells[k] for k in found])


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
    lacking = np.isin(counters.system, counters.system[parts[0].row]) & ~np.isin(run, owners[0])
    if lacking.any():
        starts = np.flatnonzero(lacking)[firsts(groups(run[lacking]))]
        table.notes.append(
            f"Left out the replications that have no {names[0]!r}, which may bias its mean: "
            f"{table.listing([table.line(i) for i in starts])}."
        )
    return Replications(parts[0].row, parts[0].part, values)


def _holders(table: Columns, words: Sequence[int], names: Sequence[str]) -> tuple[int, ...]:
    """Return the column that holds the names; or else those whose cells make them up."""
    missing = [fold(name) for name in names if not table.has(name)]
    cells = {j: set(map(fold, table.coded(j).values)) - {""} for j in words}
    whole = [j for j in words if cells[j].intersection(missing)]
    if whole and all(any(name in cells[j] for j in whole) for name in missing):
        return tuple(whole)
    apart = str.maketrans(_JOINS, " " * len(_JOINS))
    spaced = f" {' '.join(missing).translate(apart)} "
    parts = [j for j in words if any(f" {cell.translate(apart)} " in spaced for cell in cells[j])]
    spelled = parts and any(
        _spells(name, [*map(fold, own)]) for own in _kinds(table, parts)[1] for name in missing
    )
    return tuple(parts) if spelled and len(parts) > 1 else tuple(whole)


def _kinds(table: Columns, columns: Sequence[int]) -> tuple[Array, list[list[str]]]:
    """Number the distinct combinations of some columns' cells, and return each one's cells."""
    coded = [table.coded(j) for j in columns]
    kind = groups(*(column.codes for column in coded))
    return kind, [[column.text(row) for column in coded] for row in firsts(kind).tolist()]


def _spells(name: str, cells: Sequence[str]) -> bool:
    """Tell whether a name is one of these cells, or several joined in any order."""
    return name in cells or any(
        name.startswith(tuple(cell + join for join in _JOINS))
        and _spells(name[len(cell) + 1 :], [*cells[:k], *cells[k + 1 :]])
        for k, cell in enumerate(cells)
        if cell and cell not in cells[:k]
    )


def _full_name(cells: Sequence[str]) -> str:
    return ".".join(filter(None, cells))


def _refuse_several(table: Columns, name: str, kinds: Sequence[Sequence[str]]) -> NoReturn:
    names = ", ".join(f"`{_full_name(cells)}`" for cells in kinds[:6]) + ", …" * (len(kinds) > 6)
    raise DataError(
        f"{table.source}: {name!r} stands for several rows of a replication: {names}. Put one of "
        "these in the requirement, with its backticks. If they are different systems, add their "
        "column to by= (--by); if they are a run's events, pass per_run= (--per-run)."
    )
