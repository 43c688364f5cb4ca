"""From one replication, or a block of them, to the region's outputs in order."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from feasopt._inputs.durations import doubt
from feasopt._regions.region import Region, display_names, positions_of
from feasopt._requirements.derived import Cloakroom, Derived
from feasopt._requirements.meaning import meaning_of
from feasopt._requirements.reported import Reported
from feasopt._simulation.outputs import (
    TWICE,
    UNNAMED,
    BadOutput,
    Block,
    MissingOutput,
    Record,
    Unusable,
    durations_in,
    records_of,
)
from feasopt_solvers.errors import unknown
from feasopt_solvers.program import Array

_INDEXED = re.compile(r"(.+?)((?:\[\d+\])+)")
_EMPTY_MEAN = (
    ". If it is the mean of nothing, as when nobody was served, return the list itself and limit "
    "its pooled mean, as in mean(waits); or return the number that such a run should count as"
)
_NO_VALUE = ". Leave out the entries that have no value, such as rejected customers' waits"


class Selector:
    """Picks the region's outputs, and then the ``reported`` columns, which need not be finite.

    If the region names none, the first named replication does. An output that is the baseline's
    gets the system's own value here.
    """

    def __init__(self, region: Region, reported: Reported) -> None:
        self.region, self.meaning, self.reported = region, meaning_of(region), reported
        self.names, self.dim, self.by_position = region.names, region.dim, False
        self.cloakroom = Cloakroom()
        # The names that the systems give their outputs, in their own order, once that is known.
        self.offered: Sequence[str] = ()
        self._durations: set[str] = set()

    def notes(self) -> Iterator[str]:
        used = {name.partition("[")[0] for name in self._sources(self.names or ())}
        used |= {*self._sources(self.names or ()), *self._reported_sources}
        if UNNAMED in self._durations:
            yield "The outputs that are durations were read in seconds."
        elif durations := sorted(self._durations & used):
            yield f"Read durations in seconds: {', '.join(map(repr, durations))}."
        if self.by_position and self.meaning.gathered:
            yield (
                "The systems' outputs have no names, so they were read in this order: "
                f"{', '.join(self.meaning.sources)}. Return a dict to be sure."
            )
        if self.dim > 1 and self.names not in (self.region.names, self.region._aliases):
            yield (
                "The region does not name its outputs, so they were taken in the order that the "
                f"systems give them: {', '.join(self.names or ())}. Pass names=[...] to be sure."
            )

    def row(self, record: Record) -> list[float]:
        values = self._picked(record, 0) if self._by_name(record) else self._placed(record)
        for j, value in enumerate(values):
            if not isinstance(value, float) or (j < self.dim and not math.isfinite(value)):
                raise self._not_finite(j, value, 0)
        return values

    def rows(self, block: Block) -> Array:
        columns = block.values() if isinstance(block, dict) else ()
        if not self._plain and any(np.asarray(c).dtype == object for c in columns if np.ndim(c)):
            return np.array([self.row(record) for record in records_of(block)])
        if self._by_name(block):
            rows = np.column_stack(np.broadcast_arrays(*self._picked(block, 1)))
        else:
            rows = self._placed(np.asarray(block))
        for i, j in np.argwhere(~np.isfinite(rows[:, : self.dim]))[:1]:
            raise self._not_finite(j, float(rows[i, j]), int(i))
        return rows

    def sources(self, record: Record) -> dict[str, Array]:
        """Return the entries of each of the simulator's own outputs that is limited or reported."""
        if not self._by_name(record):
            names = display_names(self.names, self.dim)
            return dict(zip(names, np.array(self._placed(record))[:, None], strict=True))
        named = record if isinstance(record, dict) else self._by_source(np.asarray(record), 0)
        limited = self._sources(self._wanted(named, 0))
        found = {name: self._entries(named, name, 0, finite=False) for name in limited}
        for name in self._reported_sources:
            with suppress(BadOutput):  # Text that is reported is a name or a formula, not both.
                found[name] = self._entries(named, name, 0, finite=False)
        return found

    def _sources(self, names: Sequence[str]) -> list[str]:
        derived = self.meaning.derived
        return [s for name in names for s in (derived[name].sources if name in derived else [name])]

    @property
    def _reported_sources(self) -> list[str]:
        columns = self.reported.columns
        return [s for c in columns for s in (c.derived.sources if c.derived else [c.name])]

    @property
    def of_baseline(self) -> list[int]:
        """The columns that are to be taken from the baseline."""
        reported = [self.dim + j for j in self.reported.of_baseline]
        return [*self.meaning.of_baseline(self.region.names), *reported]

    @property
    def _plain(self) -> bool:
        return not self.meaning.derived and self.reported.plain

    def _by_name(self, data: Any) -> bool:
        if not self.offered and isinstance(data, dict):
            self.offered = list(data)
        self._durations.update(durations_in(data))
        return isinstance(data, dict) or bool(self.meaning.derived)

    def _picked(self, data: Any, lead: int) -> list[Any]:
        """Return each column's value; ``lead`` is 1 if the data's first axis is replications."""
        named = data if isinstance(data, dict) else self._by_source(np.asarray(data), lead)
        derived = self.meaning.derived
        found = [
            self._derived(named, name, derived[name], lead)
            if name in derived
            else self._find(named, name, lead)
            for name in self._wanted(named, lead)
        ]
        as_a_whole = None
        for column in self.reported.columns:
            if column.whole and column.name in named:
                as_a_whole = column.quantity
            if column.whole != (column.quantity == as_a_whole):
                found.append(math.nan)
            elif column.derived is None:
                found.append(self._find(named, column.name, lead))
            else:
                found.append(self._derived(named, column.name, column.derived, lead, finite=False))
        return found

    def _derived(
        self, named: Any, name: str, derived: Derived, lead: int, finite: bool = True
    ) -> Any:
        sources = {s: self._entries(named, s, lead, finite) for s in derived.sources}
        try:
            entries = derived.entries(sources)
        except ValueError:
            raise BadOutput(f"the arrays in {name} differ in length") from None
        if derived.kind == "value" and entries.shape[-1] != 1:
            raise BadOutput(
                f"{name} is of an array. A pooled quantity can be compared only with a number: "
                "for anything else, return one number for each replication"
            )
        if derived.is_an_event and not finite:  # A comparison with NaN would pass for false.
            entries = np.where(np.isnan(sum(sources.values())), np.nan, entries)
        total = self.cloakroom.check_in if derived.kind == "entries" else partial(np.sum, axis=-1)
        return total(entries) if lead else float(total(entries))

    def _entries(self, named: Any, name: str, lead: int, finite: bool) -> Array:
        """Return an output as numbers, with its entries on a last axis."""
        value = named.get(name)
        value = self._find(named, name, lead) if value is None or isinstance(value, str) else value
        if isinstance(value, str):
            raise BadOutput(f"output {name!r} is text, {value!r:.60}. Give finite numbers")
        if finite and not np.isfinite(value).all():
            row = int(np.argwhere(~np.isfinite(value))[0][0]) if lead else 0
            advice = _NO_VALUE if np.ndim(value) > lead else _EMPTY_MEAN
            raise BadOutput(
                f"output {name!r} holds a NaN or an infinity. Give finite numbers"
                + advice * bool(np.isnan(value).any()),
                row,
            )
        return np.reshape(value, (len(value), -1) if lead else -1)

    def _by_source(self, values: Array, lead: int) -> dict[str, Any]:
        """Name outputs that came by position. If one is wanted, it is all of them."""
        sources = self.meaning.sources
        if places := positions_of(sources, values.shape[-1]):
            return dict(zip(sources, values.T[places] if lead else values[places], strict=True))
        self.by_position = True
        if len(sources) == 1:
            return {sources[0]: values}
        if values.shape[-1] != len(sources):
            raise BadOutput(f"it has {values.shape[-1]} output(s) for {sources}. Return a dict")
        return dict(zip(sources, values.T if lead else values.tolist(), strict=True))

    def _placed(self, values: Any) -> Any:
        """Take a replication or a block whose outputs have no names."""
        count = len(values) if isinstance(values, list) else values.shape[1]
        if self.reported.columns:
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
                if isinstance(value, Unusable) and (len(found) < self.dim or value == TWICE):
                    raise BadOutput(f"output {key!r} {value}")
            if len(found) > self.dim:
                reported = {
                    s for each in self.reported.quantities for s in (each.text, *each.sources)
                }
                found = [name for name in found if name not in reported]
            if len(found) > self.dim and not self.region._names_among(found):
                found = [name for name in found if name.partition("[")[0] not in self._durations]
            self.names = self.region._names_among(found) or tuple(self._counted(found, len(found)))
        return self.names

    def _find(self, named: dict[str, Any], name: str, lead: int) -> Any:
        value = named.get(name, self)
        if value is self and (match := _INDEXED.fullmatch(name)) and match[1] in named:
            if isinstance(named[match[1]], Unusable):
                raise BadOutput(f"output {match[1]!r} {named[match[1]]}")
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
        name = (*display_names(self.names, self.dim), *(c.name for c in self.reported.columns))[j]
        if isinstance(value, str) and (why := doubt(value)):
            return BadOutput(f"output {name!r} is {value!r}, which {why}", row)
        shown, advice = ("NaN", _EMPTY_MEAN) if value != value else (repr(value), "")
        return BadOutput(
            f"output {name!r} is {shown}. Every output used must be a finite number{advice}", row
        )


def _flat_names(named: dict[str, Any], lead: int) -> Iterator[str]:
    for key, value in named.items():
        if value is not None and not isinstance(value, str):
            for index in np.ndindex(np.shape(value)[lead:]):
                yield key + "".join(f"[{i}]" for i in index)
