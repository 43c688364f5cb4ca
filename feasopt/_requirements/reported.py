"""The quantities that a run shows in its tables without testing them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from feasopt._regions.region import Region
from feasopt._requirements.derived import Derived
from feasopt._requirements.meaning import meaning_of
from feasopt._requirements.quantity import Percentile, Quantity
from feasopt._requirements.reading import read_quantity
from feasopt_solvers.errors import InputError, RegionError


@dataclass(frozen=True)
class Column:
    """A number from each replication, for the reported quantity at a place.

    Text such as ``wait-time`` may be an output's name. So its quantity has a first column for that
    ``whole`` name: if a replication has such an output, the quantity's other columns stay empty.
    """

    quantity: int
    name: str
    derived: Derived | None
    whole: bool = False


@dataclass(frozen=True, eq=False)
class Reported:
    """The first ``asked`` of the ``quantities`` are the user's. The rest are percentiles."""

    quantities: tuple[Quantity, ...] = ()
    asked: int = 0
    may_be_names: bool = True

    @classmethod
    def read(cls, report: Any, region: Region, known: Sequence[str] = ()) -> Reported:
        """Check ``report=``. A text that is ``known`` is an output's name."""
        if hasattr(report, "items"):
            named = list(report.items())
        else:
            listed = [] if report is None else [report] if isinstance(report, str) else report
            named = [(None, text) for text in listed] if isinstance(listed, Iterable) else [(0, 0)]
        if not all(isinstance(name, str | None) and isinstance(text, str) for name, text in named):
            raise InputError(
                'report must list outputs or quantities, as in report=["cost", "p95(waits)"], or '
                f'name them, as in report={{"score": "cost + 10*wait"}}; got {report!r:.80}.'
            )
        read = (_named(name, text, known) for name, text in named)
        # An output that the region limits is averaged already.
        asked = {each.name: each for each in read if each.name not in (region.names or ())}
        limited = meaning_of(region).quantities
        rest = {each.name: each for each in limited if isinstance(each.form, Percentile)}
        return cls(tuple((asked | rest).values()), len(asked))

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        return tuple(self._columns())

    @property
    def plain(self) -> bool:
        """Whether every quantity is an output as it stands."""
        return all(each.is_an_output and not each.short_name for each in self.quantities)

    @property
    def of_baseline(self) -> list[int]:
        return [
            j for j, each in enumerate(self.columns) if each.derived and each.derived.of_baseline
        ]

    def _columns(self) -> Iterator[Column]:
        for k, quantity in enumerate(self.quantities):
            if self.may_be_names and k < self.asked and not quantity.is_an_output:
                yield Column(k, quantity.text, None, whole=True)
            yield from (Column(k, *column) for column in quantity.form.columns.items())


def _named(name: str | None, text: str, known: Sequence[str]) -> Quantity:
    try:
        quantity = read_quantity(text, known)
    except RegionError:
        # Any text can be an output's name. If it is not, the simulator's own names say so.
        if set(text) >= set("()"):
            raise
        quantity = Quantity.of_output(text)
    return quantity if name is None else replace(quantity, short_name=name)
