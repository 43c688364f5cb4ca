"""The careful reader's table, which takes any cells, and how lines of cells become one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, islice

from feasopt._recorded import layout, summaries, widths
from feasopt._recorded.columns import fold, text
from feasopt._recorded.grid import Grid
from feasopt._recorded.layout import (
    SAMPLE_ROWS,
    Line,
    Wanted,
    check_size,
    filled,
    find_header,
)
from feasopt._recorded.numerals import is_number
from feasopt._recorded.outputs import in_seconds, read_outputs
from feasopt_solvers.errors import DataError
from feasopt_solvers.program import Array


class Table(Grid):
    """A grid that can be tidied, and read as numbers."""

    def tidy(self, by: Sequence[int], outputs: Sequence[int]) -> None:
        summaries.skip_units(self, by, outputs)
        summaries.skip_summaries(self, by, outputs)
        if not self.rows:
            raise DataError(f"{self.source} has only units or summaries, and no replications.")
        widths.refuse_unproven(self, by)

    def numbers(
        self, used: Sequence[int], by: Sequence[int], parts: Sequence[Array] | None = None
    ) -> Array:
        if parts is None:
            widths.refuse_short(self, used, range(len(self)) if self.ragged else ())
            return read_outputs(in_seconds(self, used), used, by)
        widths.refuse_short(self, used, chain(*parts))
        each = [in_seconds(self._part(rows), used) for rows in parts]
        rows, lines = chain(*(t.rows for t in each)), chain(*(t.lines for t in each))
        return read_outputs(replace(self, rows=[*rows], lines=[*lines]), used, by)

    def _part(self, rows: Array) -> Table:
        return replace(self, rows=[self.rows[i] for i in rows], lines=[self.lines[i] for i in rows])


def tabulate(
    source: str,
    lines: Iterable[Line],
    wanted: Wanted,
    unit: str,
    delimiter: str | None = None,
    written: Sequence[str] = (),
) -> Table:
    """Find the header and fit the rows below it to its width. ``written`` is their text."""
    lines = iter(lines)
    sample = list(islice(lines, SAMPLE_ROWS + (wanted.line or 0)))
    if not any(filled(row) for _, row in sample):
        raise DataError(f"{source} is empty.")
    _refuse_runs_in_columns(source, sample)
    table = Table(source, [], [], [], unit, delimiter, wanted.decimal)
    if wanted.line == 0:
        top, width = -1, next(len(row) for _, row in sample if filled(row))
        table.header = [f"column {j + 1}" for j in range(width)]
    elif (at := find_header(sample, wanted)) is not None and filled(sample[at][1]):
        top, table.header = at, [text(cell) for cell in sample[at][1]]
        table.header = widths.fitted_header(table.header, sample[top + 1 :], wanted, written)
        if above := [line for line, row in sample[:top] if filled(row)]:
            table.notes.append(f"Skipped what is above the header: {table.listing(above)}.")
    elif wanted.line:
        raise DataError(f"{source} has nothing on {unit} {wanted.line}. Check header= (--header).")
    else:
        raise DataError(
            f"{source} has no header above its numbers. Add one, or pass header=0 (--header 0) "
            f"to call the columns 'column 1', 'column 2', …; if the names are numbers, give "
            f"their {unit} instead of 0."
        )
    _fill(table, chain(sample[top + 1 :], lines))
    return table


def _refuse_runs_in_columns(source: str, sample: Sequence[Line]) -> None:
    for _, row in sample:
        numbers = [cell for cell in row[1:] if text(cell)]
        if row and fold(row[0]) == "[run number]" and numbers and all(map(is_number, numbers)):
            raise DataError(
                f"{source} is BehaviorSpace's spreadsheet form, whose runs are in columns. Export "
                "the experiment's table form, which has them in rows."
            )


def _fill(table: Table, lines: Iterable[Line]) -> None:
    width = len(table.header)
    check_size(table.source, 0, width)
    most, last_block, end = layout.MAX_CELLS // width, 0, 0
    gaps: list[int] = []
    for line, row in lines:
        if not (row and isinstance(row[0], str) and row[0].strip()) and not any(map(text, row)):
            # With the table's own width, this may be a replication whose outputs are missing.
            if table.rows and max(len(row), 1) == width:
                gaps.append(line)
            continue
        if line > end + 1:
            last_block = len(table.rows)
        if len(row) != width:
            if table.delimiter is not None and (len(row) < width or filled(row[width:])):
                table.ragged[line] = len(row)
            row = row[:width] + (None,) * (width - len(row))
        table.rows.append(row)
        table.lines.append(line)
        if len(table.rows) > most:
            check_size(table.source, len(table.rows), width)
        end = line
    if gaps := [line for line in gaps if line < end]:
        table.notes.append(f"Skipped empty rows: {table.listing(gaps)}.")
    if last_block and width > 1:
        below = table.rows[last_block:]
        if all(filled(row) == 1 and not any(map(is_number, row)) for row in below):
            table.skip(range(last_block, len(table.rows)), "remarks below the table")
