"""Each requirement's quantity beside its limit, in the quantity's own units, for pictures."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from feasopt._regions.frame import Frame
from feasopt._regions.region import Region
from feasopt._requirements.meaning import requirements_of
from feasopt._requirements.quantity import Estimate
from feasopt._requirements.syntax import as_float
from feasopt._results.report import Report


class AgainstALimit(NamedTuple):
    """``sign·(estimate - value) ≤ 0`` is the requirement called ``label``, on the quantity ``name``."""

    label: str
    name: str
    estimate: Estimate
    sign: int
    value: float


def against_limits(report: Report, region: Region | None = None) -> list[AgainstALimit]:
    region, found = region or vars(report)["region"], []
    known = report._estimates() | report._limited
    for k, each in enumerate(requirements_of(region)):
        quantity = each.quantity
        if quantity.name in known:
            limit = (each.sign, as_float(each.limit))
            found.append(AgainstALimit(each.label, quantity.name, known[quantity.name], *limit))
        else:
            name = f"how far past {each.label}"
            found.append(AgainstALimit(each.label, name, _of_g(report, region, k), 1, 0.0))
    return found


def _of_g(report: Report, region: Region, k: int) -> Estimate:
    """Estimate a constraint's own g, to first order and with the outputs taken as independent."""
    value, stderr = np.full((2, len(report.names)), np.nan)
    seen, body = np.flatnonzero(np.isfinite(report.means).all(axis=1)), region._body
    cuts = body.tangents(Frame(report.means[seen], np.nan_to_num(report.stderr[seen])))
    rows = np.flatnonzero(body.stated == k)
    worst = np.arange(len(seen)), rows[cuts.c[:, rows].argmax(axis=1)]
    value[seen], stderr[seen] = cuts.c[worst], cuts.norms[worst]
    return Estimate(value, stderr)
