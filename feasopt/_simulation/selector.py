"""From one replication, or a block of them, to the region's outputs in order."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from feasopt._regions.region import Region, display_names, positions_of
from feasopt._simulation.outputs import (
    BadOutput,
    Block,
    MissingOutput,
    Record,
    Unusable,
    records_of,
)
from feasopt_solvers.errors import InputError, unknown
from feasopt_solvers.program import Array

_INDEXED = re.compile(r"(.+?)((?:\[\d+\])+)")


def reported_names(report: Any, region: Region) -> tuple[str, ...]:
    """Check ``report=``. An output that the region limits is averaged already."""
    listed = [] if report is None else [report] if isinstance(report, str) else report
    if not isinstance(listed, Iterable) or not all(isinstance(name, str) for name in listed):
        raise InputError(f'report must name outputs, as in report=["cost"]; got {report!r:.80}.')
    return tuple(name for name in dict.fromkeys(listed) if name not in (region.names or ()))


class Selector:
    """Picks the region's outputs, and then those to ``report``, which need not be finite.

    If the region names none, the first named replication does. An output that is the baseline's
    gets the system's own value here.
    """

    def __init__(self, region: Region, report: Sequence[str] = ()) -> None:
        self.region, self.report = region, report
        self.names, self.dim, self.by_position = region.names, region.dim, False
        # The names that the systems give their outputs, in their own order, once that is known.
        self.offered: Sequence[str] = ()

    def notes(self) -> Iterator[str]:
        if self.by_position and self.region._gathered:
            yield (
                "The systems' outputs have no names, so they were read in this order: "
                f"{', '.join(self.region._sources or self.names or ())}. Return a dict to be sure."
            )
        if self.dim > 1 and self.names not in (self.region.names, self.region._aliases):
            yield (
                "The region does not name its outputs, so they were taken in the order that the "
                f"systems give them: {', '.join(self.names or ())}. Pass names=[...] to be sure."
            )

    def row(self, record: Record) -> list[float]:
        if not self.offered and isinstance(record, dict):
            self.offered = list(record)
        if self.region._derived:
            values = [float(value) for value in self._derive(record, 0)]
        elif isinstance(record, dict):
            values = [self._find(record, name, 0) for name in self._wanted(record, 0)]
        else:
            values = self._by_position(record, len(record))
        for j, value in enumerate(values):
            if not isinstance(value, float) or (j < self.dim and not math.isfinite(value)):
                raise self._not_finite(j, value, 0)
        return values

    def rows(self, block: Block) -> Array:
        if not self.offered and isinstance(block, dict):
            self.offered = list(block)
        if self.region._derived:
            if isinstance(block, dict) and any(
                np.asarray(c).dtype == object for c in block.values() if np.ndim(c)
            ):
                return np.array([self.row(record) for record in records_of(block)])
            rows = np.column_stack(self._derive(block, 1))
        elif isinstance(block, dict):
            rows = np.column_stack([self._find(block, name, 1) for name in self._wanted(block, 1)])
        else:
            rows = self._by_position(block, block.shape[1])
        for i, j in np.argwhere(~np.isfinite(rows[:, : self.dim]))[:1]:
            raise self._not_finite(j, float(rows[i, j]), int(i))
        return rows

    def _derive(self, data: Any, lead: int) -> list[Any]:
        """Return each output's value; ``lead`` is 1 if the data's first axis is replications."""
        named = data if isinstance(data, dict) else self._by_source(np.asarray(data), lead)
        found = []
        for name in (*(self.names or ()), *self.report):
            if (derived := self.region._derived.get(name)) is None:
                found.append(
                    self._entries(named, name, lead, finite=name not in self.report, whole=False)
                )
                continue
            sources = {s: self._entries(named, s, lead, whole=True) for s in derived.sources}
            try:
                entries = derived.entries(sources)
            except ValueError:
                raise BadOutput(f"the arrays in {name} differ in length") from None
            if derived.kind == "value" and entries.shape[-1] != 1:
                raise BadOutput(
                    f"{name} is of an array. A pooled quantity can be compared only with a number: "
                    "for anything else, return one number for each replication"
                )
            found.append(entries.sum(axis=-1))
        return found

    def _entries(self, named: Any, name: str, lead: int, whole: bool, finite: bool = True) -> Any:
        """Return an output as numbers; if ``whole``, with its entries on a last axis."""
        value = named.get(name) if whole else None
        value = self._find(named, name, lead) if value is None or isinstance(value, str) else value
        if isinstance(value, str) or (finite and not np.isfinite(value).all()):
            row = int(np.argwhere(~np.isfinite(value))[0][0]) if lead else 0
            raise BadOutput(
                f"output {name!r} holds a NaN, an infinity or text. Give finite numbers", row
            )
        return np.reshape(value, (len(value), -1) if lead else -1) if whole else value

    def _by_source(self, values: Array, lead: int) -> dict[str, Any]:
        """Name outputs that came by position. If one is wanted, it is all of them."""
        sources = self.region._sources
        if places := positions_of(sources, values.shape[-1]):
            return dict(zip(sources, values.T[places] if lead else values[places], strict=True))
        self.by_position = True
        if len(sources) == 1:
            return {sources[0]: values}
        if values.shape[-1] != len(sources):
            raise BadOutput(f"it has {values.shape[-1]} output(s) for {sources}. Return a dict")
        return dict(zip(sources, values.T if lead else values.tolist(), strict=True))

    def _by_position(self, values: Any, count: int) -> Any:
        if self.report:
            raise BadOutput("report= needs outputs by name. Return a dict of them")
        if places := positions_of(self.region.names or (), count):
            return values[:, places] if np.ndim(values) == 2 else [values[j] for j in places]
        self.by_position = True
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
            choices = [*_flat_names(named, lead)] if "[" in name else []
            raise MissingOutput(name, unknown("output", name, choices or named).rstrip("."))
        if isinstance(value, Unusable):
            raise BadOutput(f"output {name!r} {value}")
        if value is None:
            kind = "an array with a number for each replication" if lead else "a plain number"
            raise BadOutput(f"output {name!r} is not {kind}. Return it as one")
        if not isinstance(value, float) and np.ndim(value) > lead:
            if math.prod(np.shape(value)[lead:]) != 1:
                raise BadOutput(
                    f"output {name!r} is an array. Name an entry, such as '{name}[0]', or pool "
                    f"them, as in mean({name})"
                )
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
