"""Each requirement's quantity beside its limit, in the quantity's own units, for pictures."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from feasopt._regions.frame import Frame
from feasopt._regions.region import Region, display_names
from feasopt._requirements.meaning import requirements_of
from feasopt._requirements.quantity import Estimate
from feasopt._requirements.syntax import as_float
from feasopt._results.report import Report
from feasopt._results.result import Result
from feasopt._results.selection import Selection
from feasopt._results.sweep import Sweep
from feasopt_solvers.program import Array


class AgainstALimit(NamedTuple):
    """``sign·(estimate - value) ≤ 0``, on the quantity ``name``. A sweep has several ``values``."""

    label: str
    name: str
    estimate: Estimate
    sign: int
    values: tuple[float, ...]


def against_limits(report: Report) -> list[AgainstALimit]:
    known, found = report._estimates() | report._limited, []
    if isinstance(report, Sweep):
        for ladder in (ladder for ladder, _ in report._ladders()):
            first, values = ladder[0], tuple(each.written for each in ladder)
            text = f"{first.key} {first.relation} each limit"
            found.append(
                AgainstALimit(text, first.key, known[first.key], first.requirement.sign, values)
            )
        return found
    region = vars(report)["region"]
    # A region's outputs may have no names of their own, though the systems give them some.
    renamed = (
        dict(zip(display_names(region.names, region.dim), report.outputs, strict=False))
        if region
        else {}
    )
    for k, each in enumerate(requirements_of(region) if region else ()):
        if (name := renamed.get(each.quantity.name, each.quantity.name)) in known:
            found.append(
                AgainstALimit(each.label, name, known[name], each.sign, (as_float(each.limit),))
            )
        else:
            name = f"how far past {each.label}"
            found.append(AgainstALimit(each.label, name, _of_g(report, region, k), 1, (0.0,)))
    return found


def that_matter(report: Report) -> Array:
    """Rank the systems by how much a reader needs to see them.

    A selection's leaders come first. Of verdicts, the undecided, the feasible and the infeasible
    take turns, and within each, those that took the most replications: they are the close cases.
    """
    if isinstance(report, Selection):
        return report._foremost(len(report.names), by_effort=True)
    groups = report.verdicts if isinstance(report, Result) else np.zeros(len(report.n))
    by_effort = np.lexsort((-report.n, report.cautions == ""))
    turn = np.zeros(len(groups))
    for group in np.unique(groups):
        members = by_effort[groups[by_effort] == group]
        turn[members] = np.arange(len(members)) * (2 if group == "infeasible" else 1)
    return np.argsort(turn, kind="stable")


def _of_g(report: Report, region: Region, k: int) -> Estimate:
    """Estimate a constraint's own g, to first order and with the outputs taken as independent."""
    value, stderr = np.full((2, len(report.names)), np.nan)
    seen, body = np.flatnonzero(np.isfinite(report.means).all(axis=1)), region._body
    cuts = body.tangents(Frame(report.means[seen], np.nan_to_num(report.stderr[seen])))
    rows = np.flatnonzero(body.stated == k)
    worst = np.arange(len(seen)), rows[cuts.c[:, rows].argmax(axis=1)]
    value[seen], stderr[seen] = cuts.c[worst], cuts.norms[worst]
    return Estimate(value, stderr)
