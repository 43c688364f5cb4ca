"""What the reader asks of a table, however it is held."""

from __future__ import annotations

import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time
from typing import Any

import numpy as np

from feasopt._inputs.durations import seconds
from feasopt_solvers.errors import DataError, unknown
from feasopt_solvers.program import Array

# pandas would otherwise make room for every row to be distinct.
_DISTINCT_AT_FIRST = 1024
# Dates that begin like this are in order as text.
_ISO_DATE = r"\d{4}-\d\d-\d\d"


@dataclass(frozen=True, eq=False)
class Coded:
    """A column as ``codes`` into its distinct ``values``, in order of first appearance."""

    codes: Array
    values: Any

    def text(self, row: int) -> str:
        return text(self.values[self.codes[row]])

    def texts(self) -> list[str]:
        return [text(value) for value in self.values]

    def blank(self) -> Array:
        """Which rows have nothing in this column."""
        if np.asarray(self.values).dtype.kind in "iub":
            return np.zeros(len(self.codes), dtype=bool)
        return np.array([not cell for cell in self.texts()], dtype=bool)[self.codes]


class Columns(ABC):
    """Columns under a header, and the notes on what was skipped or assumed in reading them."""

    source: str
    header: list[str]
    notes: list[str]
    unit: str
    delimiter: str | None

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def line(self, i: int) -> object:
        """Return where the user sees a row."""

    @abstractmethod
    def cell(self, i: int, j: int) -> object: ...

    @abstractmethod
    def is_numeric(self, j: int) -> bool: ...

    @abstractmethod
    def coded(self, j: int) -> Coded: ...

    @abstractmethod
    def tidy(self, by: Sequence[int], outputs: Sequence[int]) -> None:
        """Remove the rows of units and summaries, and refuse rows whose cells may have shifted."""

    @abstractmethod
    def numbers(
        self, used: Sequence[int], by: Sequence[int], parts: Sequence[Array] | None = None
    ) -> Array:
        """Return columns as finite numbers, (rows, columns), or report the first bad cell.

        ``parts`` are the rows to take, metric by metric.
        """

    def ranks(self, j: int, rows: Array) -> Array:
        """Return numbers that put these rows in a column's order. Words rank as they first come."""
        import pandas as pd

        cells = pd.Series([text(self.cell(i, j)) for i in rows.tolist()], dtype=object)
        codes, distinct = cells.factorize()
        numbers = pd.to_numeric(distinct.str.replace(",", "."), errors="coerce").to_numpy(float)
        if not np.isfinite(numbers).all():
            numbers = np.array([seconds(cell) for cell in distinct], dtype=float)
        if np.isnan(numbers).any() and distinct.str.match(_ISO_DATE).all():
            numbers = distinct.argsort().argsort()
        return codes if np.isnan(numbers).any() else numbers[codes]

    def whole_numbers(self, j: int) -> Array | None:
        """Return a column of integers, if it is held as such, which saves coding it."""
        return None

    def has(self, name: str) -> bool:
        return any(cell and fold(cell) == fold(name) for cell in self.header)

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

    def place(self, i: int, j: int) -> str:
        return f"{self.source}, {self.unit} {self.line(i)}, column {self.header[j] or j + 1!r}"

    def listing(self, lines: Sequence[object]) -> str:
        """Word lines for a note, as in "lines 5, 9"."""
        more = f" and {len(lines) - 20:,} more" if len(lines) > 20 else ""
        return f"{self.unit}{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:20]))}{more}"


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


def coded_text(cells: Sequence[str]) -> Coded:
    seen: dict[str, int] = {}
    codes = np.fromiter((seen.setdefault(cell, len(seen)) for cell in cells), np.intp, len(cells))
    return Coded(codes, np.array(list(seen), dtype=object))


def groups(*codes: Array) -> Array:
    """Number the distinct combinations of some codes, in order of first appearance."""
    import pandas as pd

    found = pd.factorize(codes[0], size_hint=_DISTINCT_AT_FIRST)[0]
    for column in codes[1:]:
        found = pd.factorize(found * (int(column.max(initial=0)) + 1) + column)[0]
    return found


def firsts(group: Array) -> Array:
    """Return the first row of each of the groups that ``groups`` numbered."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(group), prepend=-1))


def count(group: Array) -> int:
    return int(group.max(initial=-1)) + 1
