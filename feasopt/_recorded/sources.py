"""Where a table comes from: a file or a frame. Each offers its quick reading first."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from feasopt._inputs.containers import columns_of, familiar
from feasopt._recorded.clean import HEAD_BYTES, Clean, Irregular, read_clean
from feasopt._recorded.columns import Columns, fold, text
from feasopt._recorded.delimited import read_delimited
from feasopt._recorded.exports import is_omnet_records, spread_omnet_records
from feasopt._recorded.layout import MAX_FILE_BYTES, Wanted, check_size
from feasopt._recorded.packed import PARQUET, ZIP, is_packed, read_parquet, unpacked
from feasopt._recorded.table import Table
from feasopt._recorded.vocabulary import COUNTERS, is_a
from feasopt._recorded.workbook import read_workbook
from feasopt_solvers.errors import DataError

_OLD_EXCEL, _SQLITE = b"\xd0\xcf\x11\xe0", b"SQLite format 3\0"


def from_file(path: Path, wanted: Wanted) -> Iterator[Columns]:
    """Read a file by what it holds, whatever its extension."""
    source = str(path)
    try:
        path = path.expanduser()
        if path.is_dir():
            raise DataError(f"{source} is a directory. Name a file in it.")
        size = path.stat().st_size
        if HEAD_BYTES < size <= MAX_FILE_BYTES:
            yield from _quickly(lambda: path.open("rb"), source, wanted)
        if not size and path.is_file():  # It is not opened, since a run may be making it a store.
            raise DataError(f"{source} is empty.")
        with path.open("rb") as file:
            # A pipe has no size, so the read is bounded too.
            packed = b"" if size > MAX_FILE_BYTES else file.read(MAX_FILE_BYTES + 1)
    except (OSError, RuntimeError) as error:
        raise DataError(f"Cannot read {source}: {getattr(error, 'strerror', error)}.") from None
    if max(size, len(packed)) > MAX_FILE_BYTES:
        raise DataError(f"{source} is larger than the limit of {MAX_FILE_BYTES:,} bytes.")
    raw = unpacked(source, packed, MAX_FILE_BYTES)
    if raw is not packed and len(raw) > HEAD_BYTES:
        yield from _quickly(lambda: io.BytesIO(raw), source, wanted)
    if raw.startswith(_OLD_EXCEL):
        raise DataError(
            f"{source} is an old .xls workbook or has a password. Save it as plain xlsx or CSV."
        )
    if raw.startswith(_SQLITE):
        raise DataError(
            f"{source} is a store that is compressed, piped or damaged. Name a whole one."
        )
    if wanted.sheet is not None and not raw.startswith(ZIP):
        raise DataError(f"{source} is not an xlsx workbook, so leave out sheet= (--sheet).")
    if raw.startswith(PARQUET) and b"\0" in raw[:HEAD_BYTES]:
        yield from from_frame(read_parquet(source, raw), wanted, source)
    else:
        yield _prepared(
            (read_workbook if raw.startswith(ZIP) else read_delimited)(source, raw, wanted)
        )


def _quickly(opened: Callable[[], BinaryIO], source: str, wanted: Wanted) -> Iterator[Columns]:
    with opened() as file:
        packed = is_packed(file.read(HEAD_BYTES))
    if not packed and wanted.sheet is None:
        with suppress(Irregular):
            if not is_omnet_records(clean := read_clean(opened, source, wanted)):
                yield clean


def from_frame(data: Any, wanted: Wanted, source: str = "The DataFrame") -> Iterator[Columns]:
    """Read the columns of a frame, and those of its index levels that may be wanted."""
    header, columns = _columns(data, wanted)
    check_size(source, len(columns[0]) if columns else 0, len(header))
    if not is_omnet_records(clean := Clean(source, header, columns)):
        yield clean
    cells = [column.astype(object).where(column.notna(), None).tolist() for column in columns]
    rows = list(zip(*cells, strict=True))
    lines: list[object] = list(range(len(rows)))
    table = Table(source, header, rows, lines, "position", decimal=wanted.decimal)
    if wanted.labels:
        empty = (i for i, row in enumerate(rows) if row[0] is None and not any(map(text, row)))
        table.skip(empty, "empty rows")
    yield _prepared(table)


def _columns(data: Any, wanted: Wanted) -> tuple[list[str], list[Any]]:
    import pandas as pd

    if not isinstance(data, pd.DataFrame) and (foreign := columns_of(data)) is not None:
        header = [text(name) for name, _ in foreign]
        return header, [pd.Series(list(c) if c.ndim > 1 else c) for _, c in foreign]
    if not isinstance(frame := familiar(data), pd.DataFrame):
        raise DataError(
            f"Expected a path or a pandas DataFrame, or a polars or Arrow table, not "
            f"{type(data).__name__}."
        )
    header = [text(name) for name in frame.columns]
    columns = [frame.iloc[:, j] for j in range(len(header))]
    # A counter in the index numbers the rows just as one in a column does.
    for level, name in enumerate(map(text, frame.index.names)):
        asked = fold(name) in map(fold, wanted.labels) or is_a(name, *COUNTERS, "seed", "step")
        asked |= bool(wanted.outputs)  # Without names, any further column would pass for an output.
        if name and asked and fold(name) not in map(fold, header):
            header.append(name)
            columns.append(frame.index.get_level_values(level).to_series())
    return header, columns


def _prepared(table: Table) -> Table:
    if is_omnet_records(table):
        spread_omnet_records(table)
    return table
