"""A grid of cells under a header, whatever it was read from, and the limits on its size."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time
from itertools import chain, islice
from operator import itemgetter

from feasopt._recorded.numerals import is_number
from feasopt_solvers.errors import DataError, unknown

MAX_FILE_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 100_000_000
# The header, the delimiter and the kind of each column are judged from this many rows.
SAMPLE_ROWS = 1_000

Row = tuple[object, ...]
Line = tuple[int, Row]


@dataclass(frozen=True)
class Wanted:
    """What the caller knows of the header: some names, the number of outputs, perhaps its line."""

    names: tuple[str, ...]
    m: int
    outputs_named: bool
    line: int | None

    def found_in(self, row: Row) -> int:
        """Count the wanted names in a row."""
        return len({fold(cell) for cell in row} & {fold(name) for name in self.names})


@dataclass
class Table:
    """Rows as wide as the header, each with the line that the user sees it on."""

    source: str
    header: list[str]
    rows: list[Row]
    lines: list[object]
    unit: str = "line"
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    # Line -> number of cells, for rows that were cut or padded to fit.
    ragged: dict[object, int] = field(default_factory=dict)

    def column(self, j: int) -> list[object]:
        return list(map(itemgetter(j), self.rows))

    def find(self, name: str) -> int:
        """Locate a column. Letter case and padding count only where they tell two apart."""
        found = [j for j, cell in enumerate(self.header) if cell and fold(cell) == fold(name)]
        exact = [j for j in found if self.header[j] == name.strip()]
        if len(found) == 1 or len(exact) == 1:
            return (exact or found)[0]
        if found:
            columns = " and ".join(str(j + 1) for j in found)
            raise DataError(f"{self.source}: columns {columns} are each {name!r}. Rename one.")
        message = f"{self.source}: {unknown('column', name, filter(None, self.header))}"
        if self.delimiter is not None:
            message += " If that is not the header, pass header= (--header) with its line,"
            message += " or delimiter= (--delimiter)."
        raise DataError(message)

    def is_numeric(self, j: int) -> bool:
        """Tell whether at least half of the first filled cells of a column are numbers."""
        filled = list(islice((row[j] for row in self.rows if text(row[j])), SAMPLE_ROWS))
        return 0 < len(filled) <= 2 * sum(map(is_number, filled))

    def place(self, i: int, j: int) -> str:
        return f"{self.source}, {self.unit} {self.lines[i]}, column {self.header[j] or j + 1!r}"

    def listing(self, lines: Sequence[object]) -> str:
        """Word lines for a note, as in "lines 5, 9"."""
        more = f" and {len(lines) - 20:,} more" if len(lines) > 20 else ""
        return f"{self.unit}{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:20]))}{more}"

    def skip(self, indices: Iterable[int], what: str) -> None:
        """Remove rows, and tell the user which."""
        if gone := set(indices):
            lines = [self.lines[i] for i in sorted(gone)]
            self.notes.append(f"Skipped {what}: {self.listing(lines)}.")
            self.rows = [row for i, row in enumerate(self.rows) if i not in gone]
            self.lines = [line for i, line in enumerate(self.lines) if i not in gone]


def text(cell: object) -> str:
    """Write a cell as a spreadsheet shows it, without padding."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.strip())
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    return "" if cell is None else str(cell)


def fold(cell: object) -> str:
    return " ".join(text(cell).casefold().split())


def filled(row: Row) -> int:
    return sum(1 for cell in row if text(cell))


def find_header(sample: Sequence[Line], wanted: Wanted) -> int | None:
    """Return the index of the likeliest header, or None if numbers come first."""
    if wanted.line is not None:
        return next((i for i, (line, _) in enumerate(sample) if line == wanted.line), None)
    found = [wanted.found_in(row) for _, row in sample]
    if wanted.outputs_named and any(found):
        return found.index(max(found))
    # Otherwise it is the fullest row above the numbers. A blank line sets a title apart from it.
    widths = [filled(row) for _, row in sample]
    usual = sorted(filter(None, widths))[sum(map(bool, widths)) // 2] if any(widths) else 0
    ranks, block = {}, 0
    for i, (_, row) in enumerate(sample):
        if not found[i] and widths[i] >= usual and sum(map(is_number, row)) >= wanted.m:
            break
        if widths[i]:
            ranks[i] = (found[i], widths[i], block)
        else:
            block += 1
    return max(ranks, key=ranks.__getitem__, default=None)


def tabulate(
    source: str, lines: Iterable[Line], wanted: Wanted, unit: str, delimiter: str | None = None
) -> Table:
    """Find the header and fit the rows below it to its width."""
    lines = iter(lines)
    sample = list(islice(lines, SAMPLE_ROWS + (wanted.line or 0)))
    if not any(filled(row) for _, row in sample):
        raise DataError(f"{source} is empty.")
    table = Table(source, [], [], [], unit, delimiter)
    if wanted.line == 0:
        top, width = -1, next(len(row) for _, row in sample if filled(row))
        table.header = [f"column {j + 1}" for j in range(width)]
    elif (at := find_header(sample, wanted)) is not None and filled(sample[at][1]):
        top, table.header = at, [text(cell) for cell in sample[at][1]]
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


def check_size(source: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise DataError(f"{source} has {columns:,} columns; the limit is {MAX_COLUMNS:,}.")
    if rows * columns > MAX_CELLS:
        raise DataError(f"{source} has more than {MAX_CELLS:,} cells, which is the limit.")


def _fill(table: Table, lines: Iterable[Line]) -> None:
    width = len(table.header)
    check_size(table.source, 0, width)
    most, last_block, end = MAX_CELLS // width, 0, 0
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
