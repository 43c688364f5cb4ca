"""What a selection makes best, and the outputs that it needs beside the region's."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from feasopt._inputs import checks
from feasopt._regions.constraints import Rows
from feasopt._regions.region import (
    Box,
    Region,
    Tolerance,
    display_names,
    everywhere,
    positions_of,
    region_of,
)
from feasopt._requirements.parsing import parse_sum
from feasopt._requirements.syntax import Parser
from feasopt_solvers.errors import InputError, RegionError
from feasopt_solvers.program import Array


@dataclass(frozen=True, eq=False)
class Objective:
    """``sign`` times the quantity called ``name`` is to be least.

    That is either the g of one ``row`` over the run's outputs, or ``known`` for each system.
    With no name, every system's is zero, and any feasible one will do.
    """

    name: str | None
    sign: float
    row: Rows | None = None
    known: Array | None = None


def is_a_name(text: str, known: Sequence[str] = ()) -> bool:
    """Tell an output's name, such as ``cost (EUR)``, from an expression."""
    if text in known:
        return True
    try:
        Parser(text).expression()
    except RegionError:
        return not set(text) & set("+*^<>=`")
    return False


def weighted_sum(text: str, known: Sequence[str] = ()) -> Region:
    """Read an output's name, or a sum, as the region whose one g is that quantity."""
    return Box(upper={text: 0}) if is_a_name(text, known) else parse_sum(text)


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
) -> tuple[Region, Rows]:
    """Return the region over all the outputs needed, and the objective as a row over those.

    ``offered`` names the systems' outputs, if they are known before any replication.
    """
    part = weighted_sum(text, (region and region.names) or offered or ())
    wanted = display_names(part.names, part.dim)
    if region is not None and not positions_of(part._sources or wanted):
        region = _named(region, part._sources or wanted, offered)
    limited = () if region is None else display_names(region.names, region.dim)
    names = tuple(dict.fromkeys((*limited, *wanted)))

    if region is None:
        whole = everywhere(len(names), names)._deriving([part])
    elif len(names) == region.dim:
        whole = region
    else:
        whole = region_of(region._blocks_among(names), len(names), names)._deriving([region, part])
        whole._gathered = True
    (row,) = part._blocks_among(names)
    assert isinstance(row, Rows)
    return whole, row


def carried_over(tolerance: Tolerance, region: Region, whole: Region) -> Tolerance:
    """Return a tolerance that means in the whole what it meant in the region."""
    per_output = isinstance(region, Box) or region._body.lifted == region._body.blocks
    if whole.dim == region.dim or hasattr(tolerance, "items") or not per_output:
        return tolerance
    given = checks.numeric("tolerance", tolerance)
    if given.shape != (region.dim,):
        return tolerance
    names = display_names(whole.names, whole.dim)
    return {names[j]: given[j] for j in np.flatnonzero(region._body.uses.any(axis=0))}


def _named(region: Region, wanted: Sequence[str], offered: Sequence[str] | None) -> Region:
    if region.names:
        return region
    candidates: list[Any] = [region._names_among(offered or region._aliases)]
    if offered and set(wanted) <= set(offered):
        candidates += [offered, [name for name in offered if name not in wanted]]
    for names in candidates:
        if names and len(names) == region.dim:
            named = copy.copy(region)
            named._names = tuple(names)
            return named
    raise InputError(
        f"The objective names {', '.join(wanted)}, but the region's outputs have no names. Give "
        "the region names=[...], or give the objective as an output's position, such as 0."
    )
