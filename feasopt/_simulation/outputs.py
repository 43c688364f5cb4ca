"""From whatever a simulator returns to the region's outputs, as finite numbers in order."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from feasopt._regions.checks import unmasked
from feasopt._regions.containers import HasUnits, familiar
from feasopt._regions.region import Region, display_names
from feasopt_solvers.errors import InputError, unknown
from feasopt_solvers.program import Array

# One replication as plain data: a list of numbers, or numbers, lists and text by name.
Record = list[Any] | dict[str, Any]
# Many at once: an (n, m) array, or arrays of n by name; None for what is no such array.
Block = Array | dict[str, Any]
_INDEXED = re.compile(r"(.+?)((?:\[\d+\])+)")


class BadOutput(Exception):
    """What is wrong with a replication, for the caller to say whose it is."""

    def __init__(self, problem: str, row: int = 0) -> None:
        super().__init__(problem)
        self.row = row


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
    columns = {str(key): _numbers(entry) for key, entry in named.items()}
    arrays = {key: a for key, a in columns.items() if isinstance(a, np.ndarray) and a.ndim}
    unusable = {key: a for key, a in columns.items() if isinstance(a, Unusable)}
    count = max(map(len, arrays.values()), default=0) if count is None else count
    if not (found := {key: a for key, a in arrays.items() if len(a) == count} | unusable):
        raise BadOutput(f"none of its outputs is an array of {count} numbers, one a replication")
    return {key: found.get(key) for key in columns}


def records_of(block: Block) -> list[Record]:
    if isinstance(block, dict):
        lists = {key: column.tolist() for key, column in block.items() if np.ndim(column)}
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    return block.tolist()


def reported_names(report: Any, region: Region) -> tuple[str, ...]:
    """Check ``report=``. An output that the region limits is averaged already."""
    listed = [] if report is None else [report] if isinstance(report, str) else report
    if not isinstance(listed, Iterable) or not all(isinstance(name, str) for name in listed):
        raise InputError(f'report must name outputs, as in report=["cost"]; got {report!r:.80}.')
    return tuple(name for name in dict.fromkeys(listed) if name not in (region.names or ()))


class Selector:
    """Picks the region's outputs, and then those to ``report``, which need not be finite.

    If the region names none, the first named replication does.
    """

    def __init__(self, region: Region, report: Sequence[str] = ()) -> None:
        self.region, self.report = region, report
        self.names, self.dim = region.names, region.dim

    def notes(self) -> Iterator[str]:
        if self.dim > 1 and self.names not in (self.region.names, self.region._aliases):
            yield (
                "The region does not name its outputs, so they were taken in the order that the "
                f"systems give them: {', '.join(self.names or ())}. Pass names=[...] to be sure."
            )

    def row(self, record: Record) -> list[float]:
        if isinstance(record, dict):
            values = [self._find(record, name, 0) for name in self._wanted(record, 0)]
        else:
            values = self._by_position(record, len(record))
        for j, value in enumerate(values):
            if not isinstance(value, float) or (j < self.dim and not math.isfinite(value)):
                raise self._not_finite(j, value, 0)
        return values

    def rows(self, block: Block) -> Array:
        if isinstance(block, dict):
            rows = np.column_stack([self._find(block, name, 1) for name in self._wanted(block, 1)])
        else:
            rows = self._by_position(block, block.shape[1])
        for i, j in np.argwhere(~np.isfinite(rows[:, : self.dim]))[:1]:
            raise self._not_finite(j, float(rows[i, j]), int(i))
        return rows

    def _by_position(self, values: Any, count: int) -> Any:
        if self.report:
            raise BadOutput("report= needs outputs by name. Return a dict of them")
        return self._counted(values, count)

    def _counted(self, values: Any, count: int) -> Any:
        if count != self.dim:
            named = f" {tuple(self.names)}" if self.names else ""
            raise BadOutput(
                f"it has {count} output(s), but the region has {self.dim}{named}. Give one number "
                "for each, or name the outputs in both"
            )
        return values

    def _wanted(self, named: dict[str, Any], lead: int) -> Sequence[str]:
        if self.names is None:
            found = list(_flat_names(named, lead))
            for key, value in named.items():
                if isinstance(value, Unusable) and len(found) < self.dim:
                    raise BadOutput(f"output {key!r} {value}")
            if len(found) > self.dim:
                found = [name for name in found if name not in self.report]
            self.names = self.region._names_among(found) or tuple(self._counted(found, len(found)))
        return (*self.names, *self.report)

    def _find(self, named: dict[str, Any], name: str, lead: int) -> Any:
        value = named.get(name, self)
        if value is self and (match := _INDEXED.fullmatch(name)) and match[1] in named:
            index: Any = tuple(map(int, re.findall(r"\d+", match[2])))
            array = np.asarray(named[match[1]])
            shape = array.shape[lead:]
            if len(shape) == len(index) and all(np.less(index, shape)):
                return array[(..., *index)] if lead else float(array[index])
        if value is self:
            raise BadOutput(
                unknown("output", name, [*_flat_names(named, lead)] or named).rstrip(".")
            )
        if isinstance(value, Unusable):
            raise BadOutput(f"output {name!r} {value}")
        if value is None:
            kind = "an array with a number for each replication" if lead else "a plain number"
            raise BadOutput(f"output {name!r} is not {kind}. Return it as one")
        if not isinstance(value, float) and np.ndim(value) > lead:
            if math.prod(np.shape(value)[lead:]) != 1:
                raise BadOutput(f"output {name!r} is an array. Name an entry, such as '{name}[0]'")
            return np.ravel(value) if lead else float(np.ravel(value)[0])
        return value

    def _not_finite(self, j: int, value: Any, row: int) -> BadOutput:
        name = (*display_names(self.names, self.dim), *self.report)[j]
        shown = "NaN" if value != value else repr(value)
        return BadOutput(
            f"output {name!r} is {shown}. Every output used must be a finite number", row
        )


def _flat_names(named: dict[str, Any], lead: int) -> Iterator[str]:
    for key, value in named.items():
        if value is not None and not isinstance(value, str):
            for index in np.ndindex(np.shape(value)[lead:]):
                yield key + "".join(f"[{i}]" for i in index)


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


def _plain(value: Any) -> Any:
    """Return a float, nested lists of floats, or text; None for anything else."""
    if isinstance(value, float | str):
        return float(value) if isinstance(value, float) else value
    array = _numbers(value)
    return array.tolist() if isinstance(array, np.ndarray) else array
