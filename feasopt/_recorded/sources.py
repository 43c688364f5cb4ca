"""Where a table comes from: a file or a DataFrame."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from feasopt._recorded.delimited import read_delimited
from feasopt._recorded.summaries import is_counter
from feasopt._recorded.table import MAX_FILE_BYTES, Table, Wanted, check_size, fold, text
from feasopt._recorded.workbook import read_workbook
from feasopt_solvers.errors import DataError


def read_file(
    path: Path, wanted: Wanted, delimiter: str | None, encoding: str | None, sheet: str | None
) -> Table:
    """Read a file by what it holds, whatever its extension."""
    source = str(path)
    try:
        path = path.expanduser()
        if path.is_dir():
            raise DataError(f"{source} is a directory. Name a file in it.")
        too_large = path.stat().st_size > MAX_FILE_BYTES
        with path.open("rb") as file:
            # A pipe has no size, so the read is bounded too.
            raw = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except (OSError, RuntimeError) as error:
        raise DataError(f"Cannot read {source}: {getattr(error, 'strerror', error)}.") from None
    if too_large or len(raw) > MAX_FILE_BYTES:
        raise DataError(f"{source} is larger than the limit of {MAX_FILE_BYTES:,} bytes.")
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(
            f"{source} is an old .xls workbook or has a password. Save it as plain xlsx or CSV."
        )
    if raw.startswith(b"PK\x03\x04"):
        return read_workbook(source, raw, wanted, sheet)
    if sheet is not None:
        raise DataError(f"{source} is not an xlsx workbook, so leave out sheet= (--sheet).")
    return read_delimited(source, raw, wanted, delimiter, encoding)


def read_frame(frame: Any, keys: Sequence[str]) -> Table:
    """Read the columns of a DataFrame, and the index levels named in ``keys``."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"Expected a path or a pandas DataFrame, not {type(frame).__name__}.")
    check_size("The DataFrame", *frame.shape)
    header = [text(name) for name in frame.columns]
    columns = [frame.iloc[:, j] for j in range(len(header))]
    # A counter in the index marks summary rows just as one in a column does.
    for level, name in enumerate(map(text, frame.index.names)):
        asked = fold(name) in map(fold, keys) or is_counter(name)
        if name and asked and fold(name) not in map(fold, header):
            header.append(name)
            columns.append(frame.index.get_level_values(level).to_series())
    cells = [column.astype(object).where(column.notna(), None).tolist() for column in columns]
    rows = list(zip(*cells, strict=True))
    table = Table("The DataFrame", header, rows, list(range(len(rows))), "position")
    if keys:
        empty = (i for i, row in enumerate(rows) if row[0] is None and not any(map(text, row)))
        table.skip(empty, "empty rows")
    return table
