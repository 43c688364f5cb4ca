"""What a selection makes best, and the outputs that it needs beside the region's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from feasopt._inputs import checks
from feasopt._regions.region import Region, display_names, positions_of
from feasopt._requirements.meaning import estimating
from feasopt._requirements.quantity import Curved, Percentile, Quantity
from feasopt._requirements.reading import read_quantity
from feasopt._requirements.tolerances import Tolerance
from feasopt._requirements.zones import is_per_output
from feasopt_solvers.errors import InputError, RegionError
from feasopt_solvers.program import Array


@dataclass(frozen=True, eq=False)
class Objective:
    """``sign`` times what is called ``name`` is to be least.

    That is either a ``quantity`` of the run's outputs, or ``known`` for each system.
    With no name, every system's is zero, and any feasible one will do.
    """

    name: str | None
    sign: float
    quantity: Quantity | None = None
    known: Array | None = None


def name_at(position: int, region: Region | None, offered: Sequence[str] | None) -> str:
    """Return the name of the output at a position among the systems' own."""
    j, names = checks.whole("an output's position", position, 0), region and region.names
    if offered and j < len(offered):
        return offered[j]
    if names and not positions_of(names):
        raise InputError(
            f"The region's outputs have names, so name the objective too, as in {names[0]!r}."
        )
    return f"x[{j}]"


def with_objective(
    region: Region | None, text: str, offered: Sequence[str] | None
) -> tuple[Region, Quantity]:
    """Return the region over all the outputs needed, and the objective.

    ``offered`` names the systems' outputs, if they are known before any replication.
    """
    quantity = read_quantity(text, (region and region.names) or offered or ())
    if isinstance(form := quantity.form, Percentile):
        entry = form.written.text
        raise RegionError(
            f"Cannot rank by {text!r:.200}: a percentile has a test only at a value that is fixed "
            f"beforehand. Choose one that matters, c, and rank by P({entry} > c), which is "
            f"{float(1 - form.level):.3g} when the percentile is c. Or sweep over limits on it."
        )
    if isinstance(form, Curved):
        raise RegionError(
            f"Cannot rank by {text!r:.200}: it must be an output, a weighted sum such as cost + "
            "10*wait, a pooled mean, a probability or a ratio. The simulator may return any other "
            "number for each replication."
        )
    if region is not None and not positions_of(quantity.sources):
        region = _named(region, quantity.sources, offered)
    return estimating(region, [quantity], [quantity.form]), quantity


def carried_over(tolerance: Tolerance, region: Region, whole: Region) -> Tolerance:
    """Return a tolerance that means in the whole what it meant in the region."""
    if whole.dim == region.dim or not is_per_output(region, tolerance):
        return tolerance
    given, names = checks.numeric("tolerance", tolerance), display_names(whole.names, whole.dim)
    return {names[j]: given[j] for j in np.flatnonzero(region._body.uses.any(axis=0))}


def _named(region: Region, wanted: Sequence[str], offered: Sequence[str] | None) -> Region:
    if region.names:
        return region
    candidates: list[Any] = [region._names_among(offered or region._aliases)]
    if offered and set(wanted) <= set(offered):
        candidates += [offered, [name for name in offered if name not in wanted]]
    for names in candidates:
        if names and len(names) == region.dim:
            named = region._copy()
            named._names = tuple(names)
            return named
    raise InputError(
        f"The objective names {', '.join(wanted)}, but the region's outputs have no names. Give "
        "the region names=[...], or give the objective as an output's position, such as 0."
    )
