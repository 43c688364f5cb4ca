"""Check the settings that every way of running shares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from feasopt._inputs import checks
from feasopt._procedures.protocol import Run
from feasopt._regions.region import Region, body_of
from feasopt._results.names import label
from feasopt.oracles._solver import SolverLike, resolve
from feasopt_solvers.errors import InputError, unknown

# The covariances of all systems are held in memory: this many numbers is 8 GB.
MAX_COVARIANCES = 1_000_000_000


def new_run(
    names: Sequence[Any],
    region: Region,
    confidence: float,
    budget: Any,
    cap: Any,
    solver: SolverLike,
    baseline: Any = None,
    common: bool = False,
) -> Run:
    m = body_of(region).dim
    if len(names) * m * (m + 1) // 2 > MAX_COVARIANCES:
        raise InputError(
            f"{len(names):,} systems with {m} outputs would not fit in memory. "
            "Classify them in groups, or limit fewer outputs."
        )
    chosen = resolve(solver)
    chosen.insist_on_region(body_of(region))
    return Run(
        names,
        region,
        checks.fraction("confidence", confidence, 0.95),
        None if budget is None else checks.whole("budget", budget, 1),
        checks.whole("max_per_system", cap, 1),
        chosen,
        _baseline_among(names, region, baseline),
        bool(common),
    )


def _baseline_among(names: Sequence[Any], region: Region, baseline: Any) -> int | None:
    if (baseline is None) == bool(region._of_baseline):
        raise InputError(
            'A requirement such as "wait <= 1.05 * baseline(wait)" goes with baseline= '
            "(--baseline), which names one of the systems. Give both, or neither."
        )
    if baseline is None:
        return None
    if label(baseline) not in (labels := [label(name) for name in names]):
        raise InputError(unknown("baseline", baseline, labels[:10_000]))
    return labels.index(label(baseline))
