"""Other libraries' containers, whose labels and units NumPy would silently drop."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import timedelta
from typing import Any, cast

import numpy as np

_OUR_OWN = ("builtins", "pandas", "collections")
# What polars, Arrow and NumPy call columns that were given no names.
_NO_NAME = re.compile(r"(column_|f)\d+")


class HasUnits(TypeError):
    """A value carries units. The message goes on from the value's name."""


class IsDuration(HasUnits):
    """A value is a duration, where only a plain number will do."""


def key_text(key: Any) -> str:
    """Write a label as plain text. A string enum is its value, which ``str`` does not give."""
    return str.__str__(key) if isinstance(key, str) else str(key)


def familiar(value: Any) -> Any:
    """Return a labelled table or vector of any library as pandas', and anything else as it is."""
    if isinstance(value, np.ndarray | np.generic):
        names: Any = value.dtype.names
        return (
            value
            if names is None
            else _frame([(key, np.ravel(cast(Any, value)[key])) for key in names])
        )
    if type(value).__module__.partition(".")[0] in _OUR_OWN:
        return value
    if hasattr(value, "dims") and hasattr(value, "coords") and hasattr(value, "ndim"):
        return _from_xarray(value)
    columns = columns_of(value)
    return value if columns is None else _frame(columns)


def columns_of(table: Any) -> list[tuple[str, Any]] | None:
    """Return the named columns of a table that narwhals knows, such as polars' or Arrow's."""
    if not hasattr(table, "collect") and not hasattr(table, "columns"):
        return None
    import narwhals

    if hasattr(table, "column_names") and hasattr(table, "select") and hasattr(table, "schema"):
        # Arrow allows two columns of one name, and narwhals does not.
        names = table.column_names
        if len(set(names)) < len(names):
            return [pair for j in range(len(names)) for pair in columns_of(table.select([j])) or ()]
    frame = narwhals.from_native(table, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    elif not isinstance(frame, narwhals.DataFrame):
        if not hasattr(table, "__arrow_c_stream__"):
            return None
        frame = narwhals.from_arrow(table, backend="pyarrow")
    return [(name, _array(frame[name])) for name in frame.columns]


def _array(column: Any) -> Any:
    """Convert a column. One that cannot be converted is no fault unless it is used."""
    # polars panics, with a message on the terminal, if NumPy is asked for integers of 128 bits.
    if "Int128" not in str(column.dtype):
        with suppress(Exception):
            return column.to_numpy()
    cells: Iterable[Any] = [f"<{column.dtype}>"] * len(column)
    with suppress(Exception):
        cells = column.to_list()
    return np.fromiter(cells, dtype=object, count=len(column))


def refuse_units(value: Any) -> None:
    """Raise for a quantity of pint, astropy or unyt: hours would be averaged with minutes."""
    if isinstance(value, float | int | list | tuple):
        return
    if isinstance(value, timedelta) or getattr(getattr(value, "dtype", None), "kind", "") == "m":
        raise IsDuration("is a duration, whose unit would be lost. Give a number of seconds")
    if type(value) is np.ndarray:
        return
    # An xarray holds its quantity as its data, and a pandas column has its units in its type.
    inner = value.data if hasattr(value, "coords") and hasattr(value, "ndim") else value
    units = getattr(getattr(inner, "dtype", None), "units", None)
    if hasattr(inner, "to") and (hasattr(inner, "magnitude") or hasattr(inner, "to_value")):
        units = getattr(inner, "units", getattr(inner, "unit", None))
    if units is not None:
        number = "to_value({!r})" if hasattr(type(inner), "to_value") else "to({!r}).magnitude"
        raise HasUnits(
            f"has units ({units}), which would be lost. Give a plain number, always in the units "
            f"of the limit, as from .{number.format(str(units))}"
        )


def _frame(columns: list[tuple[str, Any]]) -> Any:
    import pandas as pd

    frame = pd.DataFrame({j: _cells(column) for j, (_, column) in enumerate(columns)}, copy=False)
    frame.columns = [name for name, _ in columns]
    return frame.to_numpy() if all(map(_NO_NAME.fullmatch, frame.columns)) else frame


def _cells(column: Any) -> Any:
    return list(column) if column.ndim > 1 else column


def _from_xarray(array: Any) -> Any:
    """The outputs lie along the last dimension that is labelled with text."""
    labelled = [
        dim
        for dim in array.dims
        if dim in array.coords and all(isinstance(key, str) for key in array[dim].values.tolist())
    ]
    if not labelled or array.ndim > 2 or hasattr(array.data, "units"):
        return array
    return array.transpose(..., labelled[-1]).to_pandas()
