"""From whatever a simulator returns to plain numbers, by name or by position."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import timedelta
from typing import Any

import numpy as np

from feasopt._inputs.checks import unmasked
from feasopt._inputs.containers import HasUnits, IsDuration, familiar, key_text
from feasopt._inputs.durations import seconds
from feasopt_solvers.program import Array

# One replication as plain data: a list of numbers, or numbers, lists and text by name.
Record = list[Any] | dict[str, Any]
# Many at once: an (n, m) array, or arrays of n by name; None for what is no such array.
Block = Array | dict[str, Any]
_Pairs = list[tuple[Any, Any]]
# Stands for the name of outputs that come by position.
UNNAMED = ""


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


TWICE = Unusable("occurs twice. Give each output a label of its own")


class _TimedDict(dict[str, Any]):
    durations: Collection[str] = ()


class _TimedList(list[Any]):
    durations: Collection[str] = ()


class _TimedArray(np.ndarray):
    durations: Collection[str] = (UNNAMED,)


def timed(data: Any, durations: Collection[str]) -> Any:
    """Mark a record or block with the names of its outputs that were turned into seconds."""
    if not durations:
        return data
    if isinstance(data, np.ndarray):
        return data.view(_TimedArray)
    marked = _TimedDict(data) if isinstance(data, dict) else _TimedList(data)
    marked.durations = tuple(durations)
    return marked


def durations_in(data: Record | Block) -> Collection[str]:
    return getattr(data, "durations", ())


def as_record(value: Any) -> Record:
    """Copy one replication, so that a simulator may reuse its own containers."""
    value, reader = familiar(value), _Reader()
    if hasattr(value, "columns") and hasattr(value, "iloc"):
        if len(value) != 1:
            raise BadOutput(f"it returned a table of {len(value)} rows. Return one row")
        named: _Pairs | None = [(key, column.iloc[0]) for key, column in value.items()]
    else:
        named = _named(value)
    if named is not None:
        record = {name: reader.plain(entry, name) for name, entry in _labelled(named)}
        return timed(record, reader.durations)
    if isinstance(listed := reader.plain(value, UNNAMED), Unusable):
        raise BadOutput(f"its output {listed}")
    if listed is None or isinstance(listed, str):
        raise BadOutput(f"it returned {value!r:.60}. Return a number, a list or a dict of numbers")
    flat = [listed] if isinstance(listed, float) else np.ravel(listed).tolist()
    return timed(flat, reader.durations)


def as_block(value: Any, count: int | None) -> Block:
    """Copy a batched system's replications, checking that there are ``count`` of them."""
    value, reader = familiar(value), _Reader()
    is_a_series = hasattr(value, "iloc") and value.ndim == 1
    if (named := None if is_a_series else _named(value)) is None:
        if isinstance(rows := reader.numbers(value, UNNAMED), Unusable):
            raise BadOutput(f"its output {rows}")
        if rows is None or rows.ndim not in (1, 2) or count not in (None, len(rows)):
            got = repr(value)[:60] if rows is None else f"shape {rows.shape}"
            raise BadOutput(
                f"it gave {got}. Give one row of numbers for each of {count or 'the'} replications"
            )
        return timed(rows.reshape(len(rows), 1) if rows.ndim == 1 else rows, reader.durations)
    columns = {name: reader.column(entry, name) for name, entry in _labelled(named)}
    arrays = {key: a for key, a in columns.items() if isinstance(a, np.ndarray) and a.ndim}
    unusable = {key: a for key, a in columns.items() if isinstance(a, Unusable)}
    count = max(map(len, arrays.values()), default=0) if count is None else count
    if not (found := {key: a for key, a in arrays.items() if len(a) == count} | unusable):
        raise BadOutput(f"none of its outputs is an array of {count} numbers, one a replication")
    return timed({key: found.get(key) for key in columns}, reader.durations)


def one_or_many(rows: Any, dim: int) -> list[Record]:
    """Tell one replication from many, and return them as records."""
    if hasattr(rows, "items") and not hasattr(rows, "iloc"):
        many = all(np.iterable(value) and not isinstance(value, str) for value in rows.values())
        if many and len({len(value) for value in rows.values()}) > 1:
            raise BadOutput("its outputs differ in length. Give each one entry a replication")
    elif hasattr(rows, "iloc"):
        many = rows.ndim == 2 or not any(isinstance(key, str) for key in rows.index)
    elif isinstance(rows, list | tuple) and not all(map(_is_scalar, rows)):
        return [as_record(row) for row in rows]
    else:
        axes = rows.ndim if hasattr(rows, "ndim") else np.ndim(rows)
        many = axes > 1 or (axes == 1 and (dim == 1 or not len(rows)))
    return records_of(as_block(rows, None)) if many else [as_record(rows)]


def is_flat(value: Any) -> bool:
    """Tell whether a value is a plain sequence of numbers."""
    return np.iterable(value) and not isinstance(value, dict) and all(map(_is_scalar, value))


def records_of(block: Block) -> list[Record]:
    if isinstance(block, dict):
        lists = {key: column.tolist() for key, column in block.items() if np.ndim(column)}
        unusable = {key: why for key, why in block.items() if isinstance(why, Unusable)}
        rows = zip(*lists.values(), strict=True) if lists else [()]
        records = [dict(zip(lists, row, strict=True), **unusable) for row in rows]
    else:
        records = block.tolist()
    durations = durations_in(block)
    return [timed(record, durations) for record in records] if durations else list(records)


def _is_scalar(value: Any) -> bool:
    return np.isscalar(value) or isinstance(value, timedelta)


def _named(value: Any) -> _Pairs | None:
    """Return the labels and values of a mapping, Series, named tuple or dataclass."""
    if hasattr(value, "items"):
        pairs = list(value.items())
        unlabelled = hasattr(value, "iloc") and not any(isinstance(key, str) for key, _ in pairs)
        return None if unlabelled else pairs
    if hasattr(value, "_asdict"):
        return list(value._asdict().items())
    fields = getattr(value, "__dataclass_fields__", None)
    return None if fields is None else [(name, getattr(value, name, None)) for name in fields]


def _labelled(pairs: _Pairs) -> Iterable[tuple[str, Any]]:
    """Write the labels as text. One that occurs twice stands for neither of its values."""
    named = {key_text(key): entry for key, entry in pairs}
    if len(named) < len(pairs):
        times = Counter(key_text(key) for key, _ in pairs)
        named |= {name: TWICE for name in named if times[name] > 1}
    return named.items()


class _Reader:
    """Converts outputs, whatever they hold, and keeps the names of those that were durations."""

    def __init__(self) -> None:
        self.durations: list[str] = []

    def plain(self, value: Any, name: str) -> Any:
        """Return a float, nested lists of floats, or text; None for anything else."""
        if isinstance(value, float):
            return float(value)
        if isinstance(value, str) and seconds(value) is None:
            return value if isinstance(value, Unusable) else key_text(value)
        array = self.numbers(value, name)
        return array.tolist() if isinstance(array, np.ndarray) else array

    def column(self, value: Any, name: str) -> Array | Unusable | None:
        """Return a block's column. It may hold an array of its own length for each replication."""
        numbers = value if isinstance(value, Unusable) else self.numbers(value, name)
        if numbers is not None or not isinstance(value, list | tuple | np.ndarray):
            return numbers
        entries = [self.plain(entry, name) for entry in value] if np.iterable(value) else []
        if not entries or not all(isinstance(entry, list) for entry in entries):
            return None
        return np.fromiter(entries, dtype=object, count=len(entries))

    def numbers(self, value: Any, name: str) -> Array | Unusable | None:
        try:
            return None if value is None else self._floats(value, name)
        except HasUnits as error:
            return Unusable(error)
        except (TypeError, ValueError, OverflowError):
            return None
        except Exception as error:  # An object's own conversion may raise anything.
            return Unusable(f"cannot be read as numbers ({error!r:.200}). Return plain ones")

    def _floats(self, value: Any, name: str) -> Array:
        with suppress(IsDuration):
            array = unmasked(value)
            if array.dtype.kind in "biuf":
                return array.astype(float)
            if array.dtype.kind not in "OU":
                raise TypeError
            if not any(isinstance(entry, str) for entry in array.flat):
                return array.astype(float)
        array = np.asarray(_in_seconds(value), dtype=float)
        self.durations.append(name)
        return array


def _in_seconds(value: Any) -> Any:
    """Convert entry by entry: in an array, a plain number would get its neighbour's unit."""
    if (found := seconds(value)) is not None:
        return found
    if isinstance(value, np.timedelta64):
        raise HasUnits("is a duration of no fixed length. Give it in days or a smaller unit")
    if isinstance(value, str):
        raise TypeError
    if isinstance(value, list | tuple):
        return [_in_seconds(entry) for entry in value]
    if getattr(value, "ndim", 0) or hasattr(value, "to_numpy") or type(value) is np.ndarray:
        array = value if isinstance(value, np.ndarray) else np.asarray(value)
        if array.dtype.kind in "mOU" and (array.ndim or array[()] is not value):
            return _in_seconds(list(array) if array.ndim else array[()])
    return unmasked(value).astype(float, casting="same_kind")
