"""Compressed files and Parquet. The limits on size apply to what they unpack to."""

from __future__ import annotations

import importlib
import importlib.util
import io
import re
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from feasopt._recorded.layout import MAX_UNPACKED_BYTES, check_size
from feasopt_solvers.errors import DataError

ZIP, PARQUET = b"PK\x03\x04", b"PAR1"
# How each kind of file begins, under the name of the module that reads it.
_STREAMS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "lzma": rb"\xfd7zXZ\0",
    "zstd": rb"\x28\xb5\x2f\xfd",
}
# A tar archive has its signature at this byte.
_TAR_AT = 257


def is_packed(start: bytes) -> bool:
    return start.startswith((ZIP, PARQUET)) or _stream(start) is not None or _is_tar(start)


def unpacked(source: str, raw: bytes, limit: int) -> bytes:
    """Return what a compressed file, or an archive of one file, holds; or else the file itself."""
    with _explained(source, "compressed file"):
        if kind := _stream(raw):
            raw = _bounded(source, _opened(source, kind, raw), limit)
        if _is_tar(raw):
            with tarfile.open(fileobj=io.BytesIO(raw), mode="r:") as tar:
                name = _only(source, [member.name for member in tar if member.isfile()])
                return _bounded(source, tar.extractfile(name), limit)
        if raw.startswith(ZIP) and zipfile.is_zipfile(io.BytesIO(raw)):
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                names = [member.filename for member in archive.infolist() if not member.is_dir()]
                if not {"[Content_Types].xml", "mimetype"} & {*names}:  # It is no workbook.
                    return _bounded(source, archive.open(_only(source, names)), limit)
    return raw


def read_parquet(source: str, raw: bytes) -> Any:
    """Return the bytes of a Parquet file as a DataFrame."""
    _need_pyarrow(source, "Parquet")
    import pandas as pd
    import pyarrow.parquet

    with _explained(source, "Parquet file"):
        about = pyarrow.parquet.read_metadata(io.BytesIO(raw))
        parts = [about.row_group(k) for k in range(about.num_row_groups)]
        check_size(source, about.num_rows, about.num_columns)
        # A cell that is a list counts for its entries.
        entries = (part.column(j).num_values for part in parts for j in range(part.num_columns))
        check_size(source, sum(entries), 1)
        if sum(part.total_byte_size for part in parts) > MAX_UNPACKED_BYTES:
            raise DataError(
                f"{source} unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes."
            )
        return pd.read_parquet(io.BytesIO(raw), engine="pyarrow")


def _stream(start: bytes) -> str | None:
    return next((kind for kind, signature in _STREAMS.items() if re.match(signature, start)), None)


def _is_tar(start: bytes) -> bool:
    return start.startswith((b"ustar\0", b"ustar  \0"), _TAR_AT)


def _opened(source: str, kind: str, raw: bytes) -> Any:
    if kind != "zstd":
        return importlib.import_module(kind).open(io.BytesIO(raw))
    _need_pyarrow(source, "compressed with Zstandard")
    import pyarrow

    return pyarrow.CompressedInputStream(io.BytesIO(raw), kind)


def _bounded(source: str, file: Any, limit: int) -> bytes:
    with file:
        content: bytes = file.read(limit + 1)
    if len(content) > limit:
        raise DataError(f"{source} unpacks to more than the limit of {limit:,} bytes.")
    return content


def _only(source: str, names: list[str]) -> str:
    # macOS adds hidden files of its own to an archive.
    names = [name for name in names if not name.rpartition("/")[2].startswith(".")]
    if len(names) != 1:
        listed = ", ".join(map(repr, names[:5]))
        raise DataError(f"{source} holds {len(names)} files ({listed}). Unpack it, and name one.")
    return names[0]


def _need_pyarrow(source: str, what: str) -> None:
    if importlib.util.find_spec("pyarrow") is None:
        raise DataError(f"{source} is {what}, which needs PyArrow: pip install pyarrow.")


@contextmanager
def _explained(source: str, what: str) -> Iterator[None]:
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:  # Each library has errors of its own for a damaged file.
        raise DataError(f"{source} is a damaged {what}, or is cut short ({error}).") from error
