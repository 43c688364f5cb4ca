"""From whatever a simulator returns to plain numbers, by name or by position."""

from __future__ import annotations

from typing import Any

import numpy as np

from feasopt._inputs.checks import unmasked
from feasopt._inputs.containers import HasUnits, familiar
from feasopt_solvers.program import Array

# One replication as plain data: a list of numbers, or numbers, lists and text by name.
Record = list[Any] | dict[str, Any]
# Many at once: an (n, m) array, or arrays of n by name; None for what is no such array.
Block = Array | dict[str, Any]


class BadOutput(Exception):
    """What is wrong with a replication, for the caller to say whose it is."""

    def __init__(self, problem: str, row: int = 0) -> None:
        super().__init__(problem)
        self.row = row


class MissingOutput(BadOutput):
    def __init__(self, name: str, problem: str) -> None:
        super().__init__(problem)
        self.name = name


class Unusable(str):
    """Stands for an output, and says why it is no number. It is no fault unless it is used."""


def as_record(value: Any) -> Record:
    """Copy one replication, so that a simulator may reuse its own containers."""
    value = familiar(value)
    if hasattr(value, "columns") and hasattr(value, "iloc"):
        if len(value) != 1:
            raise BadOutput(f"it returned a table of {len(value)} rows. Return one row")
        value = {key: value[key].iloc[0] for key in value.columns}
    if (named := _named(value)) is not None:
        return {str(key): _plain(entry) for key, entry in named.items()}
    if isinstance(listed := _plain(value), Unusable):
        raise BadOutput(f"its output {listed}")
    if listed is None or isinstance(listed, str):
        raise BadOutput(f"it returned {value!r:.60}. Return a number, a list or a dict of numbers")
    return np.ravel(listed).tolist() if not isinstance(listed, float) else [listed]


def as_block(value: Any, count: int | None) -> Block:
    """Copy a batched system's replications, checking that there are ``count`` of them."""
    value = familiar(value)
    if (named := _named(value) if np.ndim(getattr(value, "values", 0)) != 1 else None) is None:
        if isinstance(rows := _numbers(value), Unusable):
            raise BadOutput(f"its output {rows}")
        if rows is None or rows.ndim not in (1, 2) or count not in (None, len(rows)):
            got = repr(value)[:60] if rows is None else f"shape {rows.shape}"
            raise BadOutput(
                f"it gave {got}. Give one row of numbers for each of {count or 'the'} replications"
            )
        return rows.reshape(len(rows), 1) if rows.ndim == 1 else rows
    columns = {str(key): _column(entry) for key, entry in named.items()}
    arrays = {key: a for key, a in columns.items() if isinstance(a, np.ndarray) and a.ndim}
    unusable = {key: a for key, a in columns.items() if isinstance(a, Unusable)}
    count = max(map(len, arrays.values()), default=0) if count is None else count
    if not (found := {key: a for key, a in arrays.items() if len(a) == count} | unusable):
        raise BadOutput(f"none of its outputs is an array of {count} numbers, one a replication")
    return {key: found.get(key) for key in columns}


def one_or_many(rows: Any, dim: int) -> list[Record]:
    """Tell one replication from many, and return them as records."""
    if hasattr(rows, "items") and not hasattr(rows, "iloc"):
        many = all(np.iterable(value) and not isinstance(value, str) for value in rows.values())
        if many and len({len(value) for value in rows.values()}) > 1:
            raise BadOutput("its outputs differ in length. Give each one entry a replication")
    elif hasattr(rows, "iloc"):
        many = rows.ndim == 2 or not any(isinstance(key, str) for key in rows.index)
    elif isinstance(rows, list | tuple) and not all(map(np.isscalar, rows)):
        return [as_record(row) for row in rows]
    else:
        many = np.ndim(rows) > 1 or (np.ndim(rows) == 1 and (dim == 1 or not len(rows)))
    return records_of(as_block(rows, None)) if many else [as_record(rows)]


def is_flat(value: Any) -> bool:
    """Tell whether a value is a plain sequence of numbers."""
    return np.iterable(value) and not isinstance(value, dict) and all(map(np.isscalar, value))


def records_of(block: Block) -> list[Record]:
    if isinstance(block, dict):
        lists = {key: column.tolist() for key, column in block.items() if np.ndim(column)}
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    return block.tolist()


def _named(value: Any) -> Any:
    """Return a mapping, Series, named tuple or dataclass as something with ``items``."""
    if hasattr(value, "items"):
        unlabelled = hasattr(value, "iloc") and not any(
            isinstance(k, str) for k, _ in value.items()
        )
        return None if unlabelled else value
    if hasattr(value, "_asdict"):
        return value._asdict()
    fields = getattr(value, "__dataclass_fields__", None)
    return None if fields is None else {name: getattr(value, name) for name in fields}


def _numbers(value: Any) -> Array | Unusable | None:
    try:
        array = unmasked(value)
        if value is None or array.dtype.kind not in "biufO":
            return None
        if array.dtype.kind == "O" and any(isinstance(entry, str) for entry in array.flat):
            return None
        return array.astype(float)
    except HasUnits as error:
        return Unusable(error)
    except (TypeError, ValueError, OverflowError):
        return None


def _column(value: Any) -> Array | Unusable | None:
    """Return a block's column. It may hold an array of its own length for each replication."""
    if (numbers := _numbers(value)) is not None or not isinstance(value, list | tuple | np.ndarray):
        return numbers
    entries = [_plain(entry) for entry in value] if np.iterable(value) else []
    if not entries or not all(isinstance(entry, list) for entry in entries):
        return None
    return np.fromiter(entries, dtype=object, count=len(entries))


def _plain(value: Any) -> Any:
    """Return a float, nested lists of floats, or text; None for anything else."""
    if isinstance(value, float | str):
        return float(value) if isinstance(value, float) else value
    array = _numbers(value)
    return array.tolist() if isinstance(array, np.ndarray) else array
