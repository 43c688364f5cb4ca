"""Method against method, on common random streams."""

from __future__ import annotations

import os
import threading
import time
import uuid
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from feasopt._experiments import scoring
from feasopt._inputs import checks
from feasopt._procedures.papers.allocation import NO_CLAIM
from feasopt._procedures.papers.lee import RFDP
from feasopt._procedures.protocol import Method, checked_method
from feasopt._requirements.parsing import RegionLike, as_region
from feasopt._requirements.tolerances import Tolerance
from feasopt._requirements.zones import zones
from feasopt._running.advice import advising
from feasopt._running.classify import classify
from feasopt._running.driver import Driver, Interrupted
from feasopt._running.options import Options
from feasopt._running.progress import Progress
from feasopt._running.signals import tidy_termination
from feasopt._simulation import streams
from feasopt._simulation.systems import Normal, Systems, unpack
from feasopt._simulation.tasks import unpacked
from feasopt._simulation.turnstile import ONE_AT_A_TIME, turnstile_of
from feasopt._simulation.workers import Task, workers_for
from feasopt.oracles._solver import SolverLike
from feasopt_solvers import registry
from feasopt_solvers.console import printable
from feasopt_solvers.errors import FeasoptWarning, InputError, unknown
from feasopt_solvers.program import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# One run: best guesses, which are verdicts, whether confidence is claimed, replications, seconds.
_Run = tuple[Array, Array, bool, int, float]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The outcome of ``compare``.

    Attributes
    ----------
    summary
        A row for each method. Each measure has its standard error beside it, as ``…_se``:

        - ``pcd``: every system outside the tolerance zone got its right verdict.
        - ``pcd_exact``: every system did, with no tolerance.
        - ``any_wrong``: some verdict was wrong. An undecided system is not.
        - ``correct_with_confidence``, ``correct_without_confidence``,
          ``incorrect_with_confidence``, ``incorrect_without_confidence``: shares of the systems.
        - ``agreement``, in place of all those when the truth is unknown: the share of best
          guesses that agree with the majority of all runs.
        - ``undecided``, ``mean_replications``, ``median_replications``, ``seconds``.
    runs
        A row for each method and macro-replication, with the seed that repeats it.
    seed
        Repeats the whole comparison.
    """

    summary: pd.DataFrame
    runs: pd.DataFrame
    seed: int

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw errors against replications: see ``feasopt.plots.comparison``."""
        from feasopt import plots

        return plots.comparison(self, ax=ax)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write a report for the person who decides: one page, which needs no network or script."""
        from feasopt._report import comparison

        comparison.write(self, path)

    def __repr__(self) -> str:
        import pandas as pd

        def cell(value: float, error: float) -> str:
            return f"{value:,.0f} ± {error:,.0f}" if value >= 1000 else f"{value:.4g} ± {error:.2g}"

        measures = [name for name in self.summary if not name.endswith("_se")]
        table = {
            name: map(cell, self.summary[name], self.summary[f"{name}_se"]) for name in measures
        }
        text = pd.DataFrame(
            {k: list(v) for k, v in table.items()}, self.summary.index
        ).T.to_string()
        count = self.runs["macrorep"].nunique()
        return printable(
            f"{text}\n\nMeans ± standard errors over {count} macro-replications; seed {self.seed}."
        )


@advising
def compare(
    systems: Systems,
    region: RegionLike,
    methods: Mapping[str, Method] | Sequence[Method],
    macroreps: int = 100,
    truth: Any = None,
    rng: Any = None,
    *,
    tolerance: Tolerance | None = None,
    confidence: float = 0.95,
    budget: int | Mapping[str, int] | None = None,
    max_per_system: int = 100_000,
    solver: SolverLike = "auto",
    workers: int = 1,
    executor: Any = None,
    progress: bool | None = None,
    baseline: Any = None,
    common: bool = False,
) -> Comparison:
    """Run each method many times, all on the same data, and measure how they do.

    Parameters
    ----------
    methods
        Methods by label.
    truth
        The true means (r, m), or a bool for each system; by position or by name. By default it
        comes from a ``Normal``, or from a ``mean`` attribute on every system. A probability
        or a pooled mean is given under its own text, as in ``{"P(wait > 10)": 0.04}``.
    tolerance
        The zone in which either verdict is right, for all methods. By default each method is
        judged by its own (``RFDP`` by none). It needs the true means.
    budget
        One for all methods, or a mapping for some of them.
    workers, executor
        Spread the macro-replications. The other arguments are as for ``classify``.

    Examples
    --------
    >>> import feasopt as fo
    >>> methods = {"anytime": fo.Anytime(0.2), "F_B": fo.BaturKim(0.2)}
    >>> found = compare(fo.Normal([-1, 1]), fo.Box(upper=0), methods, macroreps=20, rng=1)
    >>> found.summary["pcd"].tolist()
    [1.0, 1.0]
    """
    import pandas as pd

    (names, listed), region = unpack(systems), as_region(region)
    systems = listed if isinstance(listed, Normal) else dict(zip(names, listed, strict=True))
    labelled = _labelled(methods)
    budgets = dict(budget) if isinstance(budget, Mapping) else dict.fromkeys(labelled, budget)
    for label in budgets.keys() - labelled.keys():
        raise InputError(unknown("method in budget", label, labelled))
    shared = {
        "baseline": baseline,
        "common": common,
        "confidence": confidence,
        "max_per_system": max_per_system,
        "solver": solver,
    }
    if isinstance(solver, str) and solver in set(registry.backends()) - set(registry.BUILT_IN):
        shared["solver"] = registry.get(solver)  # A worker knows nothing of what was registered.
    calls = [shared | {"method": labelled[key], "budget": budgets.get(key)} for key in labelled]
    for call in calls:
        # Refuse an unsuitable method before any other has run.
        Driver(systems, region, checked_method(call["method"]), Options.among(call))
    known = scoring.truth_of(truth, names, listed, region, baseline)
    wide = tolerance is not None and zones(region, tolerance).given
    if wide and known is not None and known.means is None:
        message = "The truth has no true means, so verdicts are judged without the tolerance."
        warnings.warn(message, FeasoptWarning, stacklevel=2)
    either_way = [
        known and known.either_way(region, _own(method) if tolerance is None else tolerance)
        for method in labelled.values()
    ]

    seed, count = streams.seed_of(rng), checks.whole("macroreps", macroreps, 1)
    seeds = (
        np.random.SeedSequence(seed).generate_state(count, np.uint64) >> np.uint64(11)
    ).tolist()
    with tidy_termination():
        outcomes = _run_all((systems, region, calls), seeds, workers, executor, progress)
    majority = np.mean([run[0] for runs in outcomes for run in runs], axis=0) >= 0.5
    rows = []
    for j, label in enumerate(labelled):
        for k, runs in enumerate(outcomes):
            guess, decided, claimed, replications, seconds = runs[j]
            row: dict[str, Any] = {"method": label, "macrorep": k, "seed": seeds[k]}
            if known is None:
                row["agreement"] = (guess == majority).mean()
            else:
                row |= scoring.scores(
                    guess, decided, claimed, known.feasible, np.asarray(either_way[j])
                )
            undecided = 1 - decided.mean()
            rows.append(
                row | {"undecided": undecided, "replications": replications, "seconds": seconds}
            )
    frame = pd.DataFrame(rows)
    return Comparison(scoring.summarise(frame), frame, seed)


def _labelled(methods: Any) -> dict[str, Method]:
    if isinstance(methods, list | tuple):
        methods = {repr(method): method for method in methods}
    if not isinstance(methods, Mapping) or not methods:
        raise InputError('methods must be a dict such as {"default": fo.Anytime()}.')
    return dict(methods)


def _own(method: Method) -> Tolerance:
    return 0.0 if isinstance(method, RFDP) else getattr(method, "tolerance", 0.0)


def _in_a_worker(packed: Any, seed: int, token: str) -> tuple[list[_Run], list[str]]:
    """Return a macro-replication, and warnings that would otherwise stay in the worker."""
    experiment = unpacked(packed)
    functions = [] if isinstance(experiment[0], Normal) else list(experiment[0].values())
    call = partial(_macroreplication, experiment, seed)
    if threading.current_thread() is threading.main_thread():
        with warnings.catch_warnings(record=True, action="always", category=FeasoptWarning) as got:
            return call(), [str(w.message) for w in got if w.category is FeasoptWarning]
    runs, shared = turnstile_of(token).through(
        call, functions if packed is experiment else [], _what_repeats
    )
    return runs, [f"A system {shared}, {ONE_AT_A_TIME}"] * bool(shared)


def _what_repeats(runs: list[_Run]) -> dict[Any, str]:
    return {k: repr((run[0].tolist(), run[3])) for k, run in enumerate(runs)}


def _macroreplication(experiment: Any, seed: int) -> list[_Run]:
    (systems, region, calls), runs = experiment, []
    for call in calls:
        started = time.perf_counter()
        result = classify(systems, region, **call, rng=seed, progress=False)
        decided, claimed = result.verdicts != "undecided", result.guarantee != NO_CLAIM
        seconds = time.perf_counter() - started
        runs.append((result.best_guess, decided, claimed, result._spent, seconds))
    return runs


def _run_all(
    experiment: Any, seeds: list[int], workers: int, executor: Any, progress: bool | None
) -> list[list[_Run]]:
    pool, done = workers_for(workers, executor), dict[int, list[_Run]]()
    token, said = uuid.uuid4().hex, set[str]()
    bar = Progress(progress, len(seeds), "macro-replications")
    try:
        if pool is None:
            finished: Any = ((s, (_macroreplication(experiment, s), [])) for s in seeds)
        else:
            packed, lost = (
                pool.pack(experiment, "The systems or methods"),
                "The run with seed {} was lost.",
            )
            tasks = (Task(_in_a_worker, (packed, s, token), partial(lost.format, s)) for s in seeds)
            running = pool.run(lambda _: next(tasks, None))
            finished = ((task.arguments[1], runs) for task, runs in running)
        for seed, (runs, messages) in finished:
            for message in set(messages) - said:
                warnings.warn(message, FeasoptWarning, stacklevel=3)
                said.add(message)
            done[seed] = runs
            bar.count = len(done)
    except Interrupted:
        raise KeyboardInterrupt from None  # One run's partial result is not the comparison's.
    finally:
        bar.close()
        if pool is not None:
            pool.close()
    return [done[seed] for seed in seeds]
