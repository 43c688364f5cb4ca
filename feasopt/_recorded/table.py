"""A grid of cells under a header, whatever it was read from, and the limits on its size."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from operator import itemgetter

from feasopt._recorded import summaries
from feasopt._recorded.columns import Coded, Columns, coded_text, fold, text
from feasopt._recorded.numerals import is_number
from feasopt._recorded.outputs import UNSAVED, read_outputs
from feasopt._recorded.vocabulary import OMNET_RECORDS
from feasopt_solvers.errors import DataError
from feasopt_solvers.program import Array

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
    """What the caller knows of the table: some headings, the number of outputs, and its form.

    ``labels`` are the columns to keep as text, and ``line`` is the header's.
    """

    labels: tuple[str, ...]
    outputs: tuple[str, ...]
    m: int
    line: int | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def places(self, row: Row) -> set[tuple[int, str]]:
        """Return the wanted names in a row, with their columns."""
        names = {fold(name) for name in self.labels + self.outputs}
        return {(j, name) for j, name in enumerate(map(fold, row)) if name in names}

    def found_in(self, row: Row) -> int:
        return len({name for _, name in self.places(row)})


@dataclass(eq=False)
class Table(Columns):
    """Rows as wide as the header, each with the line that the user sees it on."""

    source: str
    header: list[str]
    rows: list[Row]
    lines: list[object]
    unit: str = "line"
    delimiter: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    # Line -> number of cells, for rows that were cut or padded to fit.
    ragged: dict[object, int] = field(default_factory=dict)
    # Whether this was UTF-8 text whose lines were split just as they stood.
    plain: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    def line(self, i: int) -> object:
        return self.lines[i]

    def column(self, j: int) -> list[object]:
        return list(map(itemgetter(j), self.rows))

    def coded(self, j: int) -> Coded:
        return coded_text(list(map(text, self.column(j))))

    def is_numeric(self, j: int) -> bool:
        """Tell whether at least half of the first filled cells of a column are numbers."""
        filled = list(islice((row[j] for row in self.rows if text(row[j])), SAMPLE_ROWS))
        return 0 < len(filled) <= 2 * sum(is_number(cell) or cell == UNSAVED for cell in filled)

    def tidy(self, by: Sequence[int], outputs: Sequence[int]) -> None:
        summaries.skip_units(self, by, outputs)
        summaries.skip_summaries(self, by, outputs)
        if not self.rows:
            raise DataError(f"{self.source} has only units or summaries, and no replications.")
        self._refuse_ragged()

    def numbers(self, used: Sequence[int], by: Sequence[int], rows: Array | None = None) -> Array:
        if rows is None:
            return read_outputs(self, used, by)
        kept, lines = [self.rows[i] for i in rows], [self.lines[i] for i in rows]
        return read_outputs(replace(self, rows=kept, lines=lines), used, by)

    def skip(self, indices: Iterable[int], what: str) -> None:
        """Remove rows, and tell the user which."""
        if gone := set(indices):
            lines = [self.lines[i] for i in sorted(gone)]
            self.notes.append(f"Skipped {what}: {self.listing(lines)}.")
            self.rows = [row for i, row in enumerate(self.rows) if i not in gone]
            self.lines = [line for i, line in enumerate(self.lines) if i not in gone]

    def _refuse_ragged(self) -> None:
        """Refuse rows whose cells may have shifted. Leaving off a last remark shifts nothing."""
        if not self.ragged:
            return
        width = len(self.header)
        needed = next(
            (j + 1 for j in range(width)[::-1] if self.header[j] and self.is_numeric(j)), 0
        )
        for line in self.lines:
            if not needed <= (count := self.ragged.get(line, width)) <= width:
                raise DataError(
                    f"{self.source}, line {line}: the row has {count} cells, but the header has "
                    f"{width}. Complete the row, quote cells that contain {self.delimiter!r}, "
                    "or pass delimiter= (--delimiter) or header= (--header)."
                )


def filled(row: Row) -> int:
    return sum(1 for cell in row if text(cell))


def find_header(sample: Sequence[Line], wanted: Wanted) -> int | None:
    """Return the index of the likeliest header, or None if numbers come first."""
    if wanted.line is not None:
        return next((i for i, (line, _) in enumerate(sample) if line == wanted.line), None)
    # OMNeT++'s records have the names of both outputs and labels in their rows.
    if records := [i for i, (_, row) in enumerate(sample) if {*OMNET_RECORDS} <= {*row}]:
        return records[0]
    # In a long table an output's name is a value, which recurs down its column in rows that differ.
    places = {row: wanted.places(row) for _, row in sample}
    seen = Counter(place for found in places.values() for place in found)
    recurs = {place for place, times in seen.items() if times > 1}
    numeric = {place for row in places if any(map(is_number, row)) for place in places[row]}
    found = [len({name for _, name in places[row] - (recurs & numeric)}) for _, row in sample]
    if wanted.outputs and any(found):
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
    _refuse_runs_in_columns(source, sample)
    table = Table(source, [], [], [], unit, delimiter, wanted.decimal)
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


def _refuse_runs_in_columns(source: str, sample: Sequence[Line]) -> None:
    for _, row in sample:
        numbers = [cell for cell in row[1:] if text(cell)]
        if row and fold(row[0]) == "[run number]" and numbers and all(map(is_number, numbers)):
            raise DataError(
                f"{source} is BehaviorSpace's spreadsheet form, whose runs are in columns. Export "
                "the experiment's table form, which has them in rows."
            )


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
