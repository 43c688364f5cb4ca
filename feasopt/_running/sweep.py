"""Try many limits by simulating, under one guarantee."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from typing import Any

from feasopt._procedures.classifying.anytime import Anytime
from feasopt._procedures.sweeping.procedure import Sweeping
from feasopt._requirements.limits import Limits
from feasopt._requirements.tolerances import Tolerance
from feasopt._results.sweep import Sweep
from feasopt._running.advice import advising
from feasopt._running.driver import run_to_the_end
from feasopt._running.options import Options
from feasopt._simulation.systems import Systems
from feasopt.oracles._solver import SolverLike


@advising
def sweep(
    systems: Systems,
    upper: Any = None,
    lower: Any = None,
    *,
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
) -> Sweep:
    """Settle every listed limit for every system, and keep bounds that answer other questions too.

    ``n0``, ``bounds``, ``step`` and ``constant`` are as in ``Anytime``, and the arguments after
    them as in ``classify``.

    Parameters
    ----------
    systems
        As in ``classify``.
    upper, lower
        The limits to try on each quantity, such as ``{"wait": [4, 5, 6]}``. A quantity is an
        output, a weighted sum of outputs, or a form such as ``"P(wait > 10)"``, ``"p95(waits)"``
        or ``"lost / calls"``. An output with an empty list just gets bounds. For outputs that have
        no names, give a list of limits for each.
    tolerance
        How far past a limit on each quantity a verdict may be wrong: a mapping, or one number.

    Examples
    --------
    >>> import feasopt as fo
    >>> systems = fo.grid(lambda rng, staff: {"wait": rng.normal(13 / staff)}, staff=[2, 3, 5])
    >>> found = sweep(systems, upper={"wait": [3.5, 5]}, rng=1)
    >>> found.at("wait <= 5").feasible, found.at("wait <= 3.5").feasible
    (['staff=3', 'staff=5'], ['staff=5'])
    """
    options, limits = Options.among(locals()), Limits.read(upper, lower, tolerance)
    tests = Anytime(n0=n0, bounds=bounds, step=step, constant=constant)
    return run_to_the_end(systems, limits.region, Sweeping(limits, tests), options)
