"""Cells in rows under a header, whatever they were read from."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter

from feasopt._recorded.columns import Coded, Columns, coded_text, text
from feasopt._recorded.layout import SAMPLE_ROWS, Row
from feasopt._recorded.numerals import is_number

# Stands for a formula that was never calculated, which must not pass for a blank cell or a zero.
UNSAVED = "=formula with no saved value"


@dataclass(eq=False)
class Grid(Columns):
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

    def cell(self, i: int, j: int) -> object:
        return self.rows[i][j]

    def column(self, j: int) -> list[object]:
        return list(map(itemgetter(j), self.rows))

    def coded(self, j: int) -> Coded:
        return coded_text(list(map(text, self.column(j))))

    def is_numeric(self, j: int) -> bool:
        """Tell whether at least half of the first filled cells of a column are numbers."""
        filled = list(islice((row[j] for row in self.rows if text(row[j])), SAMPLE_ROWS))
        return 0 < len(filled) <= 2 * sum(is_number(cell) or cell == UNSAVED for cell in filled)

    def skip(self, indices: Iterable[int], what: str) -> None:
        """Remove rows, and tell the user which."""
        if gone := set(indices):
            lines = [self.lines[i] for i in sorted(gone)]
            self.notes.append(f"Skipped {what}: {self.listing(lines)}.")
            self.rows = [row for i, row in enumerate(self.rows) if i not in gone]
            self.lines = [line for i, line in enumerate(self.lines) if i not in gone]
