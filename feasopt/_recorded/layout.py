"""What is wanted of a table, where its header is, and the limits on its size."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from feasopt._inputs.durations import seconds
from feasopt._recorded.columns import fold, text
from feasopt._recorded.numerals import is_number
from feasopt._recorded.vocabulary import COMMENT, OMNET_RECORDS
from feasopt_solvers.errors import DataError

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

    ``labels`` are the columns to keep as text, ``also`` are reported, and ``line`` is the header's.
    """

    labels: tuple[str, ...]
    outputs: tuple[str, ...]
    m: int
    line: int | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    also: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.labels + self.outputs + self.also

    @cached_property
    def _folded(self) -> set[str]:
        return {fold(name) for name in self.labels + self.outputs}

    def places(self, row: Row) -> set[tuple[int, str]]:
        """Return the wanted names in a row, with their columns. A comment mark may come first."""
        cells = [*enumerate(map(fold, row)), *((0, COMMENT.sub("", fold(c))) for c in row[:1])]
        return {(j, name) for j, name in cells if name in self._folded}

    def found_in(self, row: Row) -> int:
        return len({name for _, name in self.places(row)})


def filled(row: Row) -> int:
    return sum(1 for cell in row if text(cell))


def _key(row: Row) -> Row:
    return tuple(map(text, row))


def _is_amount(cell: object) -> bool:
    return is_number(cell) or seconds(cell) is not None


def find_header(sample: Sequence[Line], wanted: Wanted) -> int | None:
    """Return the index of the likeliest header, or None if numbers come first."""
    if wanted.line is not None:
        return next((i for i, (line, _) in enumerate(sample) if line == wanted.line), None)
    # OMNeT++'s records have the names of both outputs and labels in their rows.
    if records := [i for i, (_, row) in enumerate(sample) if {*OMNET_RECORDS} <= {*row}]:
        return records[0]
    # In a long table an output's name is a value, which recurs down its column in rows that differ.
    places = {_key(row): wanted.places(row) for _, row in sample}
    seen = Counter(place for found in places.values() for place in found)
    recurs = {place for place, times in seen.items() if times > 1}
    numeric = {place for row in places if any(map(_is_amount, row)) for place in places[row]}
    values = recurs & numeric
    found = [{name for _, name in places[_key(row)] - values} for _, row in sample]
    if sample and not any(map(_is_amount, first := sample[0][1])):
        found[0] = {name for _, name in places[_key(first)]}
    if wanted.outputs and any(found):
        return _last_like(sample, found, found.index(max(found, key=len)))
    # Otherwise it is the fullest row above the numbers. A blank line sets a title apart from it.
    widths = [filled(row) for _, row in sample]
    usual = sorted(filter(None, widths))[sum(map(bool, widths)) // 2] if any(widths) else 0
    ranks, block = {}, 0
    for i, (_, row) in enumerate(sample):
        if not found[i] and widths[i] >= usual and sum(map(_is_amount, row)) >= wanted.m:
            break
        if widths[i]:
            ranks[i] = (len(found[i]), widths[i], block)
        else:
            block += 1
    return max(ranks, key=ranks.__getitem__, default=None)


def _last_like(sample: Sequence[Line], names: Sequence[set[str]], top: int) -> int:
    """A title or a comment may mention the names too. The header is the last to, above the rows."""
    for i, (_, row) in enumerate(sample[top:], top):
        if i > top and any(map(_is_amount, row)) and not COMMENT.match(text(row[0])):
            break
        if names[i] == names[top] and _key(row) != _key(sample[top][1]):
            top = i
    return top


def check_size(source: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise DataError(f"{source} has {columns:,} columns; the limit is {MAX_COLUMNS:,}.")
    if rows * columns > MAX_CELLS:
        raise DataError(f"{source} has more than {MAX_CELLS:,} cells, which is the limit.")
