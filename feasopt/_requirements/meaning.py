"""What a region's outputs and constraints stand for."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from feasopt._regions.body import Body
from feasopt._regions.constraints import Block, Rows
from feasopt._regions.region import Region, display_names, region_of
from feasopt._requirements.derived import Derived
from feasopt._requirements.quantity import (
    Columns,
    Curved,
    Form,
    Linear,
    Quantity,
    Ratio,
    shown_sum,
)
from feasopt._requirements.requirement import Requirement
from feasopt._requirements.syntax import Polynomial


@dataclass(frozen=True, eq=False)
class Meaning:
    """A region from text has one. For any other, the outputs are the simulator's own.

    Attributes
    ----------
    derived
        The outputs that are made from a replication, by name.
    sources
        The simulator's outputs that the run needs, in the order in which it may give them.
    requirements
        The constraints that were text, by label.
    estimated, tested
        Quantities that the run works on without limiting them: its objective, or what it sweeps.
        And the functions of means that it bounds for their sake.
    """

    derived: Mapping[str, Derived] = field(default_factory=dict)
    sources: tuple[str, ...] = ()
    requirements: Mapping[str, Requirement] = field(default_factory=dict)
    estimated: tuple[Quantity, ...] = ()
    tested: tuple[Form, ...] = ()
    # Whether the outputs were gathered from several arguments, so that their order is not plain.
    gathered: bool = False

    @classmethod
    def of_all(cls, regions: Sequence[Region]) -> Meaning:
        """Return the meaning of an intersection."""
        parts = [meaning_of(region) for region in regions]
        return cls(
            {name: derived for part in parts for name, derived in part.derived.items()},
            tuple(dict.fromkeys(name for part in parts for name in part.sources)),
            {label: each for part in parts for label, each in part.requirements.items()},
        )

    @cached_property
    def ratios(self) -> tuple[Ratio, ...]:
        """Each ratio that the run relies on, once."""
        forms = (*(each.tested.form for each in self.requirements.values()), *self.tested)
        return tuple({form.text: form for form in forms if isinstance(form, Ratio)}.values())

    @property
    def quantities(self) -> list[Quantity]:
        return [*(each.quantity for each in self.requirements.values()), *self.estimated]

    def ratio_in(self, label: str) -> Ratio | None:
        """Return the ratio that a constraint is multiplied out from, if it is."""
        found = self.requirements.get(label)
        return found.tested.form if found and isinstance(found.tested.form, Ratio) else None

    def origin(self, name: str) -> Derived:
        return self.derived.get(name) or Derived.plain(name)

    def of_baseline(self, names: Sequence[str] | None) -> list[int]:
        """Return which of these outputs are the baseline's."""
        return [j for j, name in enumerate(names or ()) if self.origin(name).of_baseline]

    def pairs(self, names: Sequence[str] | None) -> list[tuple[int, int]]:
        """Return the places of each output that is also taken from the baseline, and of that."""
        if not (theirs := self.of_baseline(names)):
            return []
        origins = [self.origin(name) for name in names or ()]
        return [(origins.index(origins[j].own), j) for j in theirs if origins[j].own in origins]

    def completed(self, point: Any) -> Any:
        """Let a pooled quantity, given by name, stand for its count or sum over a size of one."""
        if not (self.derived and isinstance(point, Mapping)):
            return point
        found = dict(point)
        for ratio in self.ratios:
            if ratio.text in point and (ratio.entry or ratio.is_a_probability):
                found = dict(zip(ratio.columns, (point[ratio.text], 1.0), strict=True)) | found
        return found


def meaning_of(region: Region) -> Meaning:
    found: Any = region._meaning
    return found or Meaning(sources=display_names(region.names, region.dim))


def requirements_of(region: Region) -> list[Requirement]:
    """Return each of the user's constraints. One that was not text limits its own g."""
    body, meaning = region._body, meaning_of(region)
    names, found = display_names(region.names, region.dim), []
    for _, block in body.placed():
        for j, label in enumerate(block.labels if type(block) is Rows else block.labels[:1]):
            found.append(meaning.requirements.get(label) or _as_stated(block, j, names, meaning))
    return found


def _as_stated(block: Block, j: int, names: Sequence[str], meaning: Meaning) -> Requirement:
    label, limit = block.labels[j], Fraction(0)
    used = np.flatnonzero(block.A[j] if type(block) is Rows else block.uses.any(axis=0))
    columns = {names[k]: meaning.derived.get(names[k]) for k in used}
    form: Form = Curved(label, columns, {}, {})
    if type(block) is Rows:
        terms: Polynomial = {(names[k],): Fraction(block.A[j, k]) for k in used}
        form, limit = Linear(shown_sum(terms), columns, terms), Fraction(block.b[j])
    if (
        isinstance(form, Linear)
        and len(used) == 1
        and abs(weight := form.terms[tuple(columns)]) == 1
    ):
        output = Quantity.of_output(*next(iter(columns.items())))
        return Requirement(label, output, int(weight), limit * weight)
    return Requirement(label, Quantity(form.text, form, ()), 1, limit, compares=True)


def derived_among(parts: Iterable[Columns]) -> dict[str, Derived]:
    return {name: derived for part in parts for name, derived in part.items() if derived}


def estimating(
    region: Region | None, quantities: Sequence[Quantity], tested: Sequence[Form]
) -> Region:
    """Return a region with the further outputs of the forms that some quantities are tested by.

    With no region to start from, it limits nothing.
    """
    limited = () if region is None else display_names(region.names, region.dim)
    wanted = [form.columns for form in tested]
    names = tuple(dict.fromkeys((*limited, *(name for columns in wanted for name in columns))))
    meaning = Meaning() if region is None else meaning_of(region)
    sources = (*meaning.sources, *(name for quantity in quantities for name in quantity.sources))
    if region is None:
        whole = everywhere(len(names), names)
    elif len(names) > region.dim:
        whole = region_of(region._blocks_among(names), len(names), names)
    else:
        whole = region._copy()
    whole._meaning = replace(
        meaning,
        derived={**meaning.derived, **derived_among(wanted)},
        sources=tuple(dict.fromkeys(sources)),
        estimated=(*meaning.estimated, *quantities),
        tested=(*meaning.tested, *tested),
        gathered=meaning.gathered or 0 < len(limited) < len(names),
    )
    return whole


def everywhere(dim: int, names: Sequence[str] | None) -> Region:
    """Return the whole space, for a run that limits nothing."""
    region = Region.__new__(Region)
    region._names = None if names is None else tuple(names)
    region._body = Body((Rows(("none",), np.zeros((1, dim)), np.ones(1)),), np.zeros(dim))
    return region
