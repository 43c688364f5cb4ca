"""The options that every kind of run shares, as one value."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from feasopt._running import settings
from feasopt.oracles._solver import SolverLike


@dataclass(frozen=True)
class Options:
    """``classify`` describes them. A ``Study`` has no use for the last four."""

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

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Options:
        """Pick the options out of a public function's arguments."""
        names = (field.name for field in dataclasses.fields(cls))
        return cls(**{name: arguments[name] for name in names if name in arguments})

    def but(self, **changes: Any) -> Options:
        return dataclasses.replace(self, **changes)


def new_run(names: Any, region: Any, options: Options, needs_baseline: bool) -> Any:
    o, own = options, bool(region._of_baseline)
    run = settings.new_run(
        names,
        region,
        o.confidence,
        o.budget,
        o.max_per_system,
        o.solver,
        o.baseline if own or not needs_baseline else None,
        o.common,
    )
    if needs_baseline and not own:
        run.baseline = list(names).index(o.baseline)
    return run
