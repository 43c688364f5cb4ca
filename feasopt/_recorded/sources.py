"""Where a table comes from: a file or a frame. Each offers its quick reading first."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from feasopt._inputs.containers import columns_of, familiar
from feasopt._recorded.clean import HEAD_BYTES, Clean, Irregular, read_clean
from feasopt._recorded.columns import Columns, fold, text
from feasopt._recorded.delimited import read_delimited
from feasopt._recorded.exports import is_omnet_records, spread_omnet_records
from feasopt._recorded.summaries import skip_comments
from feasopt._recorded.table import MAX_FILE_BYTES, Table, Wanted, check_size
from feasopt._recorded.vocabulary import COUNTERS, is_a
from feasopt._recorded.workbook import read_workbook
from feasopt_solvers.errors import DataError

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def from_file(path: Path, wanted: Wanted) -> Iterator[Columns]:
    """Read a file by what it holds, whatever its extension."""
    source = str(path)
    try:
        path = path.expanduser()
        if path.is_dir():
            raise DataError(f"{source} is a directory. Name a file in it.")
        size = path.stat().st_size
        if HEAD_BYTES < size <= MAX_FILE_BYTES and wanted.sheet is None:
            with suppress(Irregular):
                if not is_omnet_records(clean := read_clean(path, source, wanted)):
                    yield clean
        with path.open("rb") as file:
            # A pipe has no size, so the read is bounded too.
            raw = b"" if size > MAX_FILE_BYTES else file.read(MAX_FILE_BYTES + 1)
    except (OSError, RuntimeError) as error:
        raise DataError(f"Cannot read {source}: {getattr(error, 'strerror', error)}.") from None
    if max(size, len(raw)) > MAX_FILE_BYTES:
        raise DataError(f"{source} is larger than the limit of {MAX_FILE_BYTES:,} bytes.")
    if raw.startswith(_OLD_EXCEL):
        raise DataError(
            f"{source} is an old .xls workbook or has a password. Save it as plain xlsx or CSV."
        )
    if wanted.sheet is not None and not raw.startswith(_ZIP):
        raise DataError(f"{source} is not an xlsx workbook, so leave out sheet= (--sheet).")
    table = (read_workbook if raw.startswith(_ZIP) else read_delimited)(source, raw, wanted)
    skip_comments(table)
    yield _prepared(table)


def from_frame(data: Any, wanted: Wanted) -> Iterator[Columns]:
    """Read the columns of a frame, and those of its index levels that are wanted."""
    header, columns = _columns(data, wanted.labels)
    check_size("The DataFrame", len(columns[0]) if columns else 0, len(header))
    if not is_omnet_records(clean := Clean("The DataFrame", header, columns)):
        yield clean
    cells = [column.astype(object).where(column.notna(), None).tolist() for column in columns]
    rows = list(zip(*cells, strict=True))
    lines: list[object] = list(range(len(rows)))
    table = Table("The DataFrame", header, rows, lines, "position", decimal=wanted.decimal)
    if wanted.labels:
        empty = (i for i, row in enumerate(rows) if row[0] is None and not any(map(text, row)))
        table.skip(empty, "empty rows")
    yield _prepared(table)


def _columns(data: Any, keys: Sequence[str]) -> tuple[list[str], list[Any]]:
    import pandas as pd

    if not isinstance(data, pd.DataFrame) and (foreign := columns_of(data)) is not None:
        return [*map(text, foreign)], [
            pd.Series(list(c) if c.ndim > 1 else c) for c in foreign.values()
        ]
    if not isinstance(frame := familiar(data), pd.DataFrame):
        raise DataError(
            f"Expected a path or a pandas DataFrame, or a polars or Arrow table, not "
            f"{type(data).__name__}."
        )
    header = [text(name) for name in frame.columns]
    columns = [frame.iloc[:, j] for j in range(len(header))]
    # A counter in the index numbers the rows just as one in a column does.
    for level, name in enumerate(map(text, frame.index.names)):
        asked = fold(name) in map(fold, keys) or is_a(name, *COUNTERS, "seed", "step")
        if name and asked and fold(name) not in map(fold, header):
            header.append(name)
            columns.append(frame.index.get_level_values(level).to_series())
    return header, columns


def _prepared(table: Table) -> Table:
    if is_omnet_records(table):
        spread_omnet_records(table)
    return table
