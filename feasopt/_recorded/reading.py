"""Read recorded replications from a file or a DataFrame, and group them by system."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feasopt._recorded.outputs import RECALCULATE, read_outputs
from feasopt._recorded.sources import read_file, read_frame
from feasopt._recorded.summaries import is_counter, skip_comments, skip_summaries, skip_units
from feasopt._recorded.table import Table, Wanted, fold, text
from feasopt._recorded.workbook import UNSAVED
from feasopt_solvers.errors import DataError

# Blank names, seeds, and what pandas calls an index that was saved as a column.
_NOT_AN_OUTPUT = re.compile(r"|seed|#|index|unnamed: \d+")


@dataclass(frozen=True)
class Recorded:
    """Replications grouped by system.

    Attributes
    ----------
    names
        One per system, in order of first appearance.
    counts
        The number of replications of each system.
    rows
        Shape ``(counts.sum(), m)``, grouped by system, in the file's order within each.
    outputs
        The m output names.
    notes
        What was skipped or assumed, as sentences for the user.
    """

    names: list[str]
    counts: NDArray[np.int64]
    rows: NDArray[np.float64]
    outputs: tuple[str, ...]
    notes: tuple[str, ...]


def read_replications(
    data: Any,
    *,
    outputs: Sequence[str] | int,
    also: Sequence[str] = (),
    by: str | Sequence[str] | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
) -> Recorded:
    """Read a table that has one replication in each row.

    Parameters
    ----------
    data
        The path of a delimited text file or an xlsx workbook, or a pandas DataFrame.
    outputs
        The names of the output columns, or their number m. With a number, the table must have
        exactly m numeric columns apart from ``by`` and a replication counter.
    by
        The columns or index levels that name the system. By default there is one system, "all".
    decimal, delimiter, encoding, sheet
        Inferred unless given.
    header
        The line of the column names, counted from 1, or 0 if there is none.

    Raises
    ------
    DataError
        If the data cannot be read without guessing.
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal (--decimal) must be '.' or ',', not {decimal!r}.")
    if header is not None and not (isinstance(header, Integral) and 0 <= header < 2**31):
        raise DataError(f"header (--header) must be a line number, or 0 for none, not {header!r}.")
    keys = _names(by)
    named = () if isinstance(outputs, int | np.integer) else _names(outputs)
    m = int(outputs) if isinstance(outputs, int | np.integer) else len(named)
    if m < 1:
        raise DataError("At least one output is needed.")
    if isinstance(data, str | os.PathLike):
        wanted = Wanted(keys + named, m, bool(named), header)
        table = read_file(Path(data), wanted, delimiter, encoding, sheet)
        skip_comments(table)
    else:
        table = read_frame(data, keys)

    labels = [table.find(key) for key in keys]
    used = [table.find(name) for name in named]
    if not table.rows:
        raise DataError(f"{table.source} has a header but no replications.")
    extra = [table.find(name) for name in also]
    used = (used or _numeric_columns(table, labels + extra, m)) + extra
    if twice := [j for j in labels + used if (labels + used).count(j) > 1]:
        raise DataError(
            f"{table.source}: column {table.header[twice[0]]!r} is asked for twice "
            "among the outputs and by= (--by)."
        )
    skip_units(table, labels, used)
    skip_summaries(table, labels, used)
    if not table.rows:
        raise DataError(f"{table.source} has only units or summaries, and no replications.")
    _refuse_ragged(table)
    names, systems = _systems(table, labels, keys)
    values = read_outputs(table, used, labels, decimal)
    return Recorded(
        names=names,
        counts=np.bincount(systems).astype(np.int64),
        rows=values[np.argsort(systems, kind="stable")],
        outputs=named or tuple(table.header[j] for j in used[:m]),
        notes=tuple(table.notes),
    )


def _names(names: str | Sequence[str] | None) -> tuple[str, ...]:
    if names is None:
        return ()
    return (str(names),) if isinstance(names, str | int) else tuple(map(str, names))


def _numeric_columns(table: Table, labels: Sequence[int], m: int) -> list[int]:
    found = [
        j
        for j, name in enumerate(table.header)
        if j not in labels
        and not (is_counter(name) or _NOT_AN_OUTPUT.fullmatch(fold(name)))
        and table.is_numeric(j)
    ]
    listed = ", ".join(repr(table.header[j]) for j in found[:20]) or "none"
    if len(found) != m:
        raise DataError(
            f"{table.source} has {len(found)} numeric columns that could be outputs ({listed}), "
            f"but the region has {m}. Give the region names that match the columns."
        )
    table.notes.append(f"Took as the outputs, in this order: {listed}.")
    return [table.find(table.header[j]) for j in found]


def _refuse_ragged(table: Table) -> None:
    """Refuse rows whose cells may have shifted. Leaving off a last remark shifts nothing."""
    if not table.ragged:
        return
    width = len(table.header)
    needed = next((j + 1 for j in range(width)[::-1] if table.header[j] and table.is_numeric(j)), 0)
    for line in table.lines:
        if not needed <= (count := table.ragged.get(line, width)) <= width:
            raise DataError(
                f"{table.source}, line {line}: the row has {count} cells, but the header has "
                f"{width}. Complete the row, quote cells that contain {table.delimiter!r}, "
                "or pass delimiter= (--delimiter) or header= (--header)."
            )


def _systems(
    table: Table, labels: Sequence[int], keys: Sequence[str]
) -> tuple[list[str], NDArray[np.intp]]:
    """Return the names of the systems, and the system of each row."""
    if not labels:
        return ["all"], np.zeros(len(table.rows), np.intp)
    columns = [list(map(text, table.column(j))) for j in labels]
    for j, column in zip(labels, columns, strict=True):
        for cell, fault in (("", "the label is blank. Fill it in."), (UNSAVED, RECALCULATE)):
            if cell in column:
                raise DataError(f"{table.place(column.index(cell), j)}: {fault}")
    seen: dict[tuple[str, ...], int] = {}
    systems = [seen.setdefault(system, len(seen)) for system in zip(*columns, strict=True)]
    names = [
        system[0] if len(keys) == 1 else ", ".join(map("{}={}".format, keys, system))
        for system in seen
    ]
    spellings: dict[str, str] = {}
    for name in names:
        if (first := spellings.setdefault(fold(name), name)) != name:
            table.notes.append(f"Took {first!r} and {name!r} as different systems.")
    return names, np.array(systems, np.intp)
