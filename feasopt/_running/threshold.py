"""Find how much a system can take, by simulating."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from typing import Any

from feasopt._procedures.classifying.anytime import Anytime
from feasopt._requirements.parsing import RegionLike
from feasopt._requirements.tolerances import Tolerance
from feasopt._results.threshold import Threshold
from feasopt._running.advice import advising
from feasopt._running.driver import run_to_the_end
from feasopt._running.options import Options
from feasopt._running.questions import along
from feasopt._simulation.systems import Batched
from feasopt.oracles._solver import SolverLike


@advising
def threshold(
    f: Callable[..., Any] | Batched,
    region: RegionLike,
    over: Mapping[str, Any],
    *,
    within: float = 0,
    tolerance: Tolerance = 0,
    n0: int = 20,
    bounds: Any = None,
    step: float = 0.0,
    constant: Any = None,
    confidence: float = 0.95,
    budget: int | None = None,
    max_per_system: int = 100_000,
    solver: SolverLike = "auto",
    rng: Any = None,
    workers: int = 1,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool | Callable[[Any], object] | None = None,
    report: Sequence[str] | Mapping[str, str] | None = None,
    check_store: bool = True,
    baseline: Any = None,
    common: bool = False,
    time_limit: float | str | timedelta | None = None,
) -> Threshold:
    """Find the value of one parameter at which a system stops, or starts, meeting its requirements.

    It assumes only that feasibility changes once along the parameter, and finds the direction
    itself. With the stated confidence, both ends of the bracket that it returns are right.

    ``tolerance``, ``n0``, ``bounds``, ``step`` and ``constant`` are as in ``Anytime``, and the
    arguments after them as in ``classify``. There, a system is one value of the parameter.

    Parameters
    ----------
    f
        It runs one replication, as ``f(rng, load=x)``. Bind other arguments with ``partial``.
    region
        As in ``classify``.
    over
        The parameter's name, with a pair ``(low, high)`` for a continuous interval, or a range or a
        list for whole steps.
    within
        How wide the bracket may be. An interval needs it, and then needs no tolerance.
    baseline
        The value of the parameter that ``baseline(...)`` refers to.

    Examples
    --------
    >>> def queue(rng, servers):
    ...     return {"wait": rng.exponential(100 / servers**2)}
    >>> found = threshold(queue, "wait <= 3.3", over={"servers": range(1, 1000)}, rng=1)
    >>> found.infeasible_at, found.feasible_at
    (5, 6)
    """
    options = Options.among(locals())
    tests = Anytime(tolerance, n0, bounds=bounds, step=step, constant=constant)
    tried, method, baseline = along(f, over, within, tests, baseline)
    return run_to_the_end(tried, region, method, options.but(baseline=baseline))
