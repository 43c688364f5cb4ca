"""The output columns of a table as numbers, under the decimal mark that the table shows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from feasopt._inputs.containers import HasUnits, refuse_units
from feasopt._inputs.durations import doubt, seconds
from feasopt._recorded.columns import Columns, text
from feasopt._recorded.grid import UNSAVED, Grid
from feasopt._recorded.layout import SAMPLE_ROWS
from feasopt._recorded.numerals import is_ambiguous, is_number, shapes, to_floats, votes
from feasopt_solvers.errors import DataError

_FLAGS = "pass decimal='.' (--decimal .) or decimal=',' (--decimal ,)"
_MIXED = "but the column mixes durations with plain numbers. Write all of them in one way."
RECALCULATE = (
    "the formula has no saved value. Recalculate the workbook in a spreadsheet, and save it."
)


def read_outputs(table: Grid, used: Sequence[int], by: Sequence[int]) -> NDArray[np.float64]:
    """Convert the used columns, or report the first cell that is no finite number."""
    columns = [table.column(j) for j in used]
    counted = [shapes(column) for column in columns]
    mark = table.decimal or _infer_mark(table, used, by, counted)
    values = np.column_stack(
        [to_floats(column, count, mark) for column, count in zip(columns, counted, strict=True)]
    )
    bad = np.argwhere(~np.isfinite(values))
    if len(bad):
        i, k = bad[0]
        more = f" In all, {len(bad):,} cells cannot be used." if len(bad) > 1 else ""
        raise DataError(f"{table.place(i, used[k])}: {_fault(columns[k][i], mark)}{more}")
    return values


def in_seconds(table: Grid, used: Sequence[int]) -> Grid:
    """Return the table with its columns of durations as seconds."""
    for j in (j for j in used if holds_durations(table, j)):
        found = [seconds(cell) for cell in table.column(j)]
        rows = []
        for i, (row, amount) in enumerate(zip(table.rows, found, strict=True)):
            if amount is None and is_number(row[j]) and not _is_zero(row[j]):
                raise DataError(f"{table.place(i, j)}: {text(row[j])!r} has no unit, {_MIXED}")
            rows.append(row if amount is None else (*row[:j], amount, *row[j + 1 :]))
        i = next(i for i, amount in enumerate(found) if amount is not None)
        table.notes.append(
            f"Read the durations in {table.header[j]!r} in seconds, so {text(table.rows[i][j])!r} "
            f"is {found[i]:g}."
        )
        table = replace(table, rows=rows)
    return table


def holds_durations(table: Columns, j: int) -> bool:
    """Judge by the first cell that is neither blank nor 0, which needs no unit."""
    cells = (table.cell(i, j) for i in range(min(len(table), SAMPLE_ROWS)))
    first = next((cell for cell in cells if text(cell) and not _is_zero(cell)), None)
    return seconds(first) is not None


def _is_zero(cell: object) -> bool:
    return is_number(cell) and not text(cell).strip("0.,")


def decimal_mark(table: Grid, used: Sequence[int], by: Sequence[int]) -> str:
    return table.decimal or _infer_mark(table, used, by, [shapes(table.column(j)) for j in used])


def _infer_mark(
    table: Grid, used: Sequence[int], by: Sequence[int], counted: list[Counter[str]]
) -> str:
    """Weigh the outputs, then the other numeric columns, then the kind of file."""
    total: Counter[str] = Counter()
    for count in counted:
        total.update(count)
    tally = votes(total)
    doubtful = [shape for shape in total if is_ambiguous(shape)]
    only_points = not any("," in shape for shape in doubtful)
    if table.delimiter == ",":
        tally["."] += sum(total[shape] for shape in doubtful if "." in shape)
    mark = "," if tally[","] > tally["."] else "."
    if not doubtful or (tally["."] and mark == "." and only_points):
        return mark

    i, j = next((i, j) for i, row in enumerate(table.rows) for j in used if is_ambiguous(row[j]))
    cell = text(table.rows[i][j])
    if not tally.total():
        others = [k for k in range(len(table.header)) if k not in (*used, *by)]
        shown = {m for k in others if table.is_numeric(k) for m in votes(shapes(table.column(k)))}
        if len(shown) == 1:
            mark = shown.pop()
        elif not only_points or table.delimiter == ";" or any(map(_looks_grouped, counted)):
            raise DataError(
                f"{table.place(i, j)}: the mark in {cell!r} may start the decimals or separate "
                f"thousands, and nothing else settles it; {_FLAGS}."
            )
    elif all(mark in shape for shape in doubtful):
        return mark
    value = to_floats([cell], shapes([cell]), mark)[0]
    table.notes.append(
        f"Took {mark!r} as the decimal mark, so {cell!r} on {table.listing([table.lines[i]])} "
        f"is {value:g}; to choose, {_FLAGS}."
    )
    return mark


def _looks_grouped(counted: Counter[str]) -> bool:
    """Tell whether a column mixes values like 980 and 1.020, as grouped whole numbers do."""
    return any(map(is_ambiguous, counted)) and any(shape.strip().isdigit() for shape in counted)


def _fault(cell: object, mark: str) -> str:
    if (amount := seconds(cell)) is not None and np.isfinite(amount):
        return f"{text(cell)!r} is a duration, {_MIXED}"
    if isinstance(cell, str) and (why := doubt(cell.strip())):
        return f"{text(cell)!r} {why}."
    try:
        refuse_units(cell)
    except HasUnits as error:
        return f"the value {error}."
    shown = text(cell)
    if shown == UNSAVED:
        return RECALCULATE
    if not shown:
        return "the value is missing. Fill it in, or remove the row."
    if is_number(cell) and votes(shapes([cell])).keys() - {mark}:
        return f"{shown[:60]!r} does not fit the decimal mark {mark!r}. Correct it, or {_FLAGS}."
    return f"{shown[:60]!r} is not a finite number. Correct it, or remove the row."
