"""Find the best feasible system by simulating."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from typing import Any

from feasopt._procedures.classifying.anytime import Anytime
from feasopt._requirements.parsing import RegionLike
from feasopt._requirements.tolerances import Tolerance
from feasopt._results.selection import Selection
from feasopt._running.advice import advising
from feasopt._running.driver import run_to_the_end
from feasopt._running.options import Options
from feasopt._running.questions import selecting
from feasopt._simulation.space import Space
from feasopt._simulation.systems import Normal, Systems, as_a_dict
from feasopt.oracles._solver import SolverLike


@advising
def select(
    systems: Systems,
    region: RegionLike | None = None,
    *,
    minimize: Any = None,
    maximize: Any = None,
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
    monotone: Mapping[str, Any] | None = None,
    time_limit: float | str | timedelta | None = None,
) -> Selection:
    """Find the best of the systems whose mean is in the region.

    With the stated confidence, the pick breaks no limit by its tolerance or more, and no system
    that is inside every limit by its tolerance is better by more than ``within``. The other
    systems get no verdicts, which is why this is cheaper than ``classify``.

    ``tolerance``, ``n0``, ``bounds``, ``step`` and ``constant`` are as in ``Anytime``, and the
    arguments after them as in ``classify``.

    Parameters
    ----------
    systems, region
        As in ``classify``. With no region, every system is feasible.
    minimize, maximize
        An output's name, or its position if outputs have no names, or a quantity such as
        ``"cost + 10*wait"``, ``"mean(waits)"``, ``"P(waits > 10)"`` or ``"lost / calls"``. Or known
        costs: a mapping by system, a sequence, or a function of a grid's parameters (without a
        grid, of the name). Those are tried from the cheapest up.
        With neither argument, any feasible system will do.
    within
        The difference in the objective that does not matter. With none, a tie ends undecided.

    Examples
    --------
    >>> import feasopt as fo
    >>> def shop(rng, staff):
    ...     return {"wait": rng.normal(12 / staff), "cost": rng.normal(10 * staff)}
    >>> select(fo.grid(shop, staff=[2, 3, 4]), "wait <= 5", minimize="cost", rng=1).best
    'staff=3'
    """
    options = Options.among(locals())
    tests = Anytime(tolerance, n0, bounds=bounds, step=step, constant=constant)
    if not isinstance(systems, Normal | Space):
        systems = as_a_dict(systems)
    asked = selecting(systems, region, (minimize, maximize, within), tests, monotone, baseline)
    return run_to_the_end(*asked, options)
