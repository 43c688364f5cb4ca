"""The options that every kind of run shares, as one value, and the run that they describe."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from feasopt._inputs import checks
from feasopt._procedures.protocol import Run
from feasopt._regions.region import Region, body_of
from feasopt._results.names import label
from feasopt.oracles._solver import SolverLike, resolve
from feasopt_solvers.errors import InputError, unknown

# The covariances of all systems are held in memory: this many numbers is 8 GB.
MAX_COVARIANCES = 1_000_000_000


@dataclass(frozen=True)
class Options:
    """``classify`` describes them. A ``Study`` has no use for the last five."""

    confidence: float = 0.95
    budget: int | None = None
    max_per_system: int = 100_000
    solver: SolverLike = "auto"
    rng: Any = None
    store: str | os.PathLike[str] | None = None
    report: Any = None
    baseline: Any = None
    common: bool = False
    workers: int = 1
    executor: Any = None
    progress: Any = None
    check_store: bool = True
    time_limit: Any = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Options:
        """Pick the options out of a public function's arguments."""
        names = (field.name for field in dataclasses.fields(cls))
        return cls(**{name: arguments[name] for name in names if name in arguments})

    def but(self, **changes: Any) -> Options:
        return dataclasses.replace(self, **changes)


def new_run(names: Sequence[Any], region: Region, options: Options, needs_baseline: bool) -> Run:
    m = body_of(region).dim
    if len(names) * m * (m + 1) // 2 > MAX_COVARIANCES:
        raise InputError(
            f"{len(names):,} systems with {m} outputs would not fit in memory. "
            "Classify them in groups, or limit fewer outputs."
        )
    return Run(
        names,
        region,
        checks.fraction("confidence", options.confidence, 0.95),
        None if options.budget is None else checks.whole("budget", options.budget, 1),
        checks.whole("max_per_system", options.max_per_system, 1),
        resolve(options.solver),
        _baseline_among(names, options.baseline, needs_baseline),
        bool(options.common),
    )


def _baseline_among(names: Sequence[Any], baseline: Any, needed: bool) -> int | None:
    if (baseline is None) == needed:
        raise InputError(
            'A requirement such as "wait <= 1.05 * baseline(wait)" goes with baseline= '
            "(--baseline), which names one of the systems. Give both, or neither."
        )
    if baseline is None:
        return None
    if label(baseline) not in (labels := [label(name) for name in names]):
        raise InputError(unknown("baseline", baseline, filter(None, labels[:10_000])))
    return labels.index(label(baseline))
