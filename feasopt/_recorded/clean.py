"""The quick way to a large table, for one that needs none of the careful reader's repairs.

pandas parses it. Anything irregular raises ``Irregular``, and the careful reader starts afresh, so
the two never give different readings.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from feasopt._recorded.columns import Coded, Columns, coded_text, text
from feasopt._recorded.delimited import read_delimited
from feasopt._recorded.layout import Wanted, check_size
from feasopt._recorded.outputs import decimal_mark
from feasopt._recorded.table import Table
from feasopt._recorded.vocabulary import COUNTERS, is_a
from feasopt_solvers.errors import DataError
from feasopt_solvers.program import Array

if TYPE_CHECKING:
    import pandas as pd

# The careful reader finds the header, the delimiter and the decimal mark in this many first bytes.
# A file that is no longer is all its own.
HEAD_BYTES = 2**17
_CHUNK_BYTES = 2**22


class Irregular(Exception):
    """This table needs the careful reader."""


@dataclass(eq=False)
class Clean(Columns):
    """A pandas column for each heading. A file's ``head`` is its first rows, read carefully."""

    source: str
    header: list[str]
    columns: list[pd.Series]
    first_line: int = 0
    unit: str = "position"
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    head: Table | None = None
    mark: str = "."

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def line(self, i: int) -> object:
        return self.first_line + int(i)

    def cell(self, i: int, j: int) -> object:
        return self.columns[j].iloc[i]

    def ranks(self, j: int, rows: Array) -> Array:
        column = self.columns[j]
        if (
            column.dtype.kind in "biuf"
            and not column.hasnans
            and not hasattr(column.dtype, "units")
        ):
            values = column.to_numpy()[rows].astype(float)
            return (
                values if np.isfinite(values).all() else np.unique(values, return_inverse=True)[1]
            )
        try:
            codes, values = column.iloc[rows].factorize(use_na_sentinel=False)
        except (TypeError, NotImplementedError):  # cells that are lists
            return np.zeros(len(rows))
        distinct = Table("", [""], [(value,) for value in values], [])
        return distinct.ranks(0, np.arange(len(values)))[codes]

    def is_numeric(self, j: int) -> bool:
        if self.head is not None:
            return self.head.is_numeric(j)
        if self.columns[j].dtype.kind in "biuf":
            return bool(self.columns[j].notna().any())
        cells = self.columns[j].dropna().iloc[:1000]
        return Table("", [""], [(cell,) for cell in cells], []).is_numeric(0)

    def coded(self, j: int) -> Coded:
        try:
            codes, values = self.columns[j].factorize()
            codes = codes.astype(np.int32)
        except TypeError:  # cells that are lists
            raise Irregular from None
        if values.dtype.kind in "iu" and codes.min(initial=0) >= 0:
            return Coded(codes, values.to_numpy())
        if codes.min(initial=0) < 0:
            codes, values = self.columns[j].astype(object).fillna("").factorize()
        merged = coded_text([text(value) for value in values.tolist()])
        return Coded(merged.codes.astype(np.int32)[codes], merged.values)

    def whole_numbers(self, j: int) -> Array | None:
        column = self.columns[j]
        return column.to_numpy() if column.dtype.kind in "iu" and not column.hasnans else None

    def tidy(self, by: Sequence[int], outputs: Sequence[int]) -> None:
        for j, name in enumerate(self.header):
            if is_a(name, *COUNTERS) and j not in (*by, *outputs) and self.is_numeric(j):
                self._finite(j, None)
        if any(is_a(self.columns[j].iloc[-1], "summary") for j in (0, *by)):
            raise Irregular
        if any(self.coded(j).blank().any() for j in by if self.head is None):
            raise Irregular

    def numbers(
        self, used: Sequence[int], by: Sequence[int], parts: Sequence[Array] | None = None
    ) -> Array:
        rows = None if parts is None else np.concatenate(parts)
        if self.head is not None:
            for j in used:
                # With no decimals in the head, a later 1.020 might be a thousand and twenty.
                whole = not any(self.mark in str(cell) for cell in self.head.column(j))
                if whole and self.delimiter != "," and self.columns[j].dtype.kind == "f":
                    raise Irregular
        found = np.empty((len(self) if rows is None else len(rows), len(used)))
        for k, j in enumerate(used):
            found[:, k] = self._finite(j, rows)
        return found

    def _finite(self, j: int, rows: Array | None) -> Array:
        column = self.columns[j]
        if column.dtype.kind not in "biuf" or hasattr(column.dtype, "units"):
            raise Irregular
        values = column.to_numpy(float, na_value=np.nan)[slice(None) if rows is None else rows]
        if not np.isfinite(values).all():
            raise Irregular
        return values


def read_clean(opened: Callable[[], BinaryIO], source: str, wanted: Wanted) -> Clean:
    """Read a large delimited file in UTF-8, whose every line below the header is a full row."""
    import pandas as pd

    with opened() as file:
        raw = file.read(HEAD_BYTES).rpartition(b"\n")[0]
    try:
        head = read_delimited(source, raw, wanted)
        numeric = [j for j, name in enumerate(head.header) if head.is_numeric(j)]
        labels = [head.find(name) for name in wanted.labels if head.has(name)]
        named = [head.find(name) for name in wanted.outputs if head.has(name)]
        mark = decimal_mark(head, named or [j for j in numeric if j not in labels], labels)
    except DataError:
        raise Irregular from None
    delimiter, width = head.delimiter or ",", len(head.header)
    if not head.rows or not head.plain or delimiter in (" ", mark) or not delimiter.isascii():
        raise Irregular
    if len(head.ragged) >= len(head):
        raise Irregular
    first_line = int(str(head.lines[0]))
    start = sum(map(len, raw.splitlines(keepends=True)[: first_line - 1]))
    lines, delimiters = _count(opened, start, delimiter.encode())
    check_size(source, lines, width)
    as_text = {j: "category" for j in range(width) if j in labels or j not in numeric}
    try:
        with opened() as file, warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            file.seek(start)
            frame = pd.read_csv(
                file,
                sep=delimiter,
                decimal=mark,
                header=None,
                names=range(width),
                index_col=False,
                dtype=as_text,
                na_filter=False,
                skipinitialspace=True,
            )
    except (ValueError, Warning):
        raise Irregular from None
    # A long row is an error to pandas. A short one lacks a delimiter, and leaves a column blank.
    full = delimiters == lines * (width - 1) and not any(
        delimiter in str(cell) for row in head.rows for cell in row
    )
    parsed = all(frame[j].dtype.kind in "biuf" for j in numeric if j not in labels)
    if len(frame) != lines or not (full or parsed):
        raise Irregular
    columns = [frame[j] for j in range(width)]
    return Clean(
        source, head.header, columns, first_line, "line", delimiter, head.notes, head, mark
    )


def _count(opened: Callable[[], BinaryIO], start: int, delimiter: bytes) -> tuple[int, int]:
    """Count the lines and the delimiters from a byte on. Blank lines at the end are no rows."""
    lines, delimiters, end = 1, 0, b""
    with opened() as file:
        file.seek(start)
        while chunk := file.read(_CHUNK_BYTES):
            if (
                b"\0" in chunk
                or b"\x1b" in chunk
                or (not chunk.isascii() and b"\xef\xbb\xbf" in chunk)
            ):
                raise Irregular
            lines, delimiters = lines + chunk.count(b"\n"), delimiters + chunk.count(delimiter)
            end = (end + chunk[-100:])[-100:]
    return lines - end[len(end.rstrip(b"\r\n")) :].count(b"\n"), delimiters
