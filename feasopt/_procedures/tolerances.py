"""A procedure's tolerances, checked against the limits that they loosen."""

from __future__ import annotations

import warnings

import numpy as np

from feasopt._evidence.cautions import general_note
from feasopt._procedures.protocol import Run
from feasopt._regions.constraints import Rows
from feasopt._regions.region import Tolerance, body_of
from feasopt._requirements.derived import Ratio
from feasopt_solvers.errors import FeasoptWarning
from feasopt_solvers.program import Array


def checked_tolerances(run: Run, tolerance: Tolerance) -> Array:
    """Return one for each constraint, with a warning if any is larger than its limit.

    One number serves all constraints, which is a trap when their units differ. A limit of zero has
    no size to compare with.
    """
    body = body_of(run.region)
    epsilon = run.region._tolerances(tolerance) * body.uses.any(axis=1)
    limits = np.zeros(len(epsilon))
    for place, block in body.placed():
        if type(block) is Rows:
            limits[place] = np.abs(block.b)
        elif isinstance(block, Ratio):
            limits[place] = abs(block.limit)
    # For a share such as 96%, what matters is the 4% that is left.
    shares = [label.rstrip().endswith("%") or label.startswith("P(") for label in body.labels]
    limits = np.where(np.array(shares) & (limits < 1), np.minimum(limits, 1 - limits), limits)
    for j in np.flatnonzero((epsilon >= limits) & (limits > 0))[:1]:
        alone = run.region.names and body.uses[j].sum() == 1
        key = run.region.names[body.uses[j].argmax()] if run.region.names and alone else None
        warn_if_it_dwarfs(run, epsilon[j], limits[j], body.labels[j], key or body.labels[j])
    return epsilon


def warn_if_it_dwarfs(run: Run, epsilon: float, limit: float, label: str, key: str) -> bool:
    if not epsilon >= abs(limit) > 0:
        return False
    message = (
        f"The tolerance {epsilon:g} dwarfs the limit in {label}: a mean that is {epsilon:g} from "
        "it may get either verdict. Give each constraint its own, as in "
        f"tolerance={{{key!r}: {abs(limit) / 10:.2g}}}."
    )
    warnings.warn(message, FeasoptWarning, stacklevel=2)
    run.explain(general_note(message))
    return True
