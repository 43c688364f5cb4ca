"""From the state of a run to its result."""

from __future__ import annotations

import platform
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from feasopt._procedures.forecast import NEVER
from feasopt._procedures.ordered.climbing import Climbing
from feasopt._procedures.ordered.mapping import OrderedMap
from feasopt._procedures.ordered.order import NOBODY, Order
from feasopt._procedures.ordered.threshold import Bracketing
from feasopt._procedures.protocol import FEASIBLE, UNDECIDED, Method, Run
from feasopt._procedures.selecting.procedure import Select
from feasopt._procedures.sweeping.procedure import Sweeping
from feasopt._regions.frame import Frame
from feasopt._regions.region import body_of, display_names
from feasopt._requirements.quantity import Estimate
from feasopt._requirements.tolerances import Tolerance
from feasopt._requirements.zones import zones
from feasopt._results.names import label, listing
from feasopt._results.quantities import estimate, shown
from feasopt._results.reporter import Reporter
from feasopt._results.result import VERDICTS, Result
from feasopt._results.selection import (
    BEST_GUESS,
    IN_THE_RUNNING,
    NOT_SIMULATED,
    PICK,
    SET_ASIDE,
    Selection,
)
from feasopt._results.sweep import Sweep
from feasopt._results.threshold import Threshold
from feasopt._version import __version__
from feasopt.oracles._convex import chunks
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array
from feasopt_solvers.registry import BUILT_IN

_PARTIAL = "The run has not finished: this result is partial."


def summarise(
    run: Run, method: Method, complete: bool, offered: Sequence[str] = (), **facts: Any
) -> Any:
    """Return a ``Result``, or what this method has in place of one. ``facts`` go to ``_shared``.

    ``offered`` names the systems' outputs in their own order.
    """
    shared = _shared(run, method, complete, **facts)
    if isinstance(method, Sweeping):
        return _sweep(run, method, shared | {"_offered": tuple(offered)})
    if isinstance(method, Select):
        return _selection(run, method, shared)
    if isinstance(method, Bracketing):
        return _threshold(run, method, shared)
    if isinstance(method, OrderedMap):
        return _inferred(_result(run, method.tests, shared), method.search.order)
    return _result(run, method, shared)


def _shared(
    run: Run,
    method: Method,
    complete: bool,
    *,
    outputs: Sequence[str] | None,
    reporter: Reporter,
    seed: int | None,
    simulated: Array,
    reused: int = 0,
    further_notes: Sequence[str] = (),
    seconds: float | None = None,
    time_limit: Any = None,
) -> dict[str, Any]:
    """Return the fields of a ``Report``."""
    outputs, solver = display_names(outputs, run.region.dim), run.solver
    cautions, notes = _cautions(run, outputs, complete)
    notes += [found.note()] if (found := run._forecast()) else []
    means, stderr = run._moments.means_and_errors()
    return {
        "names": list(run.names),
        "outputs": outputs,
        "cautions": cautions,
        "n": run.n.copy(),
        "simulated": simulated,
        "reused": reused,
        "means": means,
        "stderr": stderr,
        "guarantee": method.guarantee(run),
        "notes": (*[_PARTIAL] * (not complete), *notes, *further_notes),
        "_seconds": seconds,
        "_settings": _settings(run, method) | {"time_limit": time_limit},
        "complete": complete,
        "confidence": run.confidence,
        "seed": seed,
        "versions": dict(versions(solver.name)),
        "solver_stats": {
            "solver": solver.name,
            "programs": solver.programs,
            "build_time": solver.build_time,
            "solve_time": solver.solve_time,
        },
        "baseline": None if run.baseline is None else run.names[run.baseline],
        "common": run.common,
        "_spent": run._spent,
    } | shown(run, reporter)


def _settings(run: Run, method: Any) -> dict[str, Any]:
    """Our searches keep their tests' settings in an ``Anytime``. Others speak for themselves."""
    ours = isinstance(method, Select | Sweeping | OrderedMap | Bracketing)
    found = {"method": method.tests if ours else method}
    found |= {key: getattr(method, key, None) or None for key in ("within", "monotone") if ours}
    recorded = run.max_per_system > NEVER
    return found | {
        "budget": run.budget,
        "max_per_system": None if recorded else run.max_per_system,
    }


def _result(run: Run, method: Any, shared: dict[str, Any], open_: Array | None = None) -> Result:
    """``open_`` marks the systems that should have had a verdict and have none."""
    left = ~run.decided if open_ is None else open_
    tolerance = _tolerance_of(run, method)
    guess = np.where(run.decided, run._verdicts, run._leanings)
    best_guess, unsure = guess == FEASIBLE, np.flatnonzero((guess == UNDECIDED) & (run.n > 0))
    best_guess[unsure] = body_of(run.region).contains(run.mean(unsure))
    return Result(
        verdicts=VERDICTS[run._verdicts],
        best_guess=best_guess,
        reasons=_reasons(run, tolerance),
        inferred=np.full(len(run.n), None),
        _tolerance=tolerance,
        _loose=zones(run.region, tolerance).given,
        region=run.region,
        method=method,
        **_with_stops(
            shared,
            run,
            left,
            "without a verdict",
            "every system was decided" if open_ is None else "the threshold was found",
        ),
    )


def _inferred(result: Result, order: Order) -> Result:
    """Name the design that settled each inferred one, and the limit that it was struck out on."""
    source, row = order.settled_by()
    names = np.fromiter([*result.names, None], object)  # NOBODY is the last place.
    labels = np.array(order.judge.record.body.labels, dtype=object)
    return replace(
        result,
        inferred=names[source],
        reasons=np.where(row == NOBODY, result.reasons, labels[row]),
    )


def _threshold(run: Run, method: Bracketing, shared: dict[str, Any]) -> Threshold:
    status, places = method.status(), method.probes.places
    tried = np.flatnonzero(run.n)
    unfinished = ~run.decided & (run.n > 0) & (status is None and not len(method.changes_twice))
    passed, failed = (None if i is None else method.values[places[i]] for i in method.bracket())
    return Threshold(
        status=status or "undecided",
        feasible_at=passed,
        infeasible_at=failed,
        estimate=method.estimate(),
        parameter=next(iter(method.lattice.parameters)),
        within=method.within,
        probes=_result(run, method.tests, shared, unfinished)._only(
            tried[np.argsort(places[tried])]
        ),
    )


def _selection(run: Run, method: Select, shared: dict[str, Any]) -> Selection:
    contest, objective = method.contest, method.objective
    # Until the run is over, the contest may not have seen all that the statistics hold.
    pick = contest.pick() if shared["complete"] else None
    standing = np.isin(run.systems, contest.standing())
    none_feasible = shared["complete"] and contest.is_over() and not standing.any()
    guess = contest.best_guess() if pick is None else pick
    roles = np.where(run.n > 0, np.where(standing, IN_THE_RUNNING, SET_ASIDE), NOT_SIMULATED)
    roles = roles.astype(object)
    if guess is not None:
        roles[guess] = BEST_GUESS if pick is None else PICK
    if objective.known is None:
        assert objective.quantity is not None
        scores = estimate(run, objective.quantity)
    else:
        scores = Estimate(objective.sign * contest.mean, np.zeros(len(run.n)))
    found = Selection(
        status="none feasible" if none_feasible else "undecided" if pick is None else "found",
        best=None if pick is None else run.names[pick],
        best_guess=None if guess is None else run.names[guess],
        roles=roles,
        reasons=_set_aside_for(method, ~standing),
        contenders=[run.names[i] for i in contest.contenders()],
        objective=objective.name,
        maximize=objective.sign < 0,
        within=method.within,
        region=run.region if body_of(run.region).uses.any() else None,
        _scores=scores,
        _tolerance=method.tests.tolerance,
        _loose=contest.judge is not None and contest.judge.loose,
        **_with_stops(
            shared, run, standing & (pick is None), "in the running", "the answer was known"
        ),
    )
    if isinstance(method, Climbing) and method.only_tried:
        return found._only(np.flatnonzero((run.n > 0) | (run.systems == guess)))
    return found


def _set_aside_for(method: Select, aside: Array) -> Array:
    """Say what put each system out of the running: a limit, or the system that it is behind."""
    contest, run = method.contest, method.contest.run
    reasons = np.full(len(run.n), "", dtype=object)
    if (incumbent := contest.incumbent()) is not None:
        close = (
            contest.excess(incumbent) >= 0
            if method.objective.quantity
            else contest.mean <= contest.mean[incumbent]
        )
        name = label(run.names[incumbent])
        reasons[aside] = f"behind {name}"
        reasons[aside & close & ((run.n > 0) | (method.objective.quantity is None))] = (
            f"{name} will do as well"
        )
    if (broken := aside & contest.infeasible).any():
        limits = _reasons(run, method.tests.tolerance)
        if isinstance(method, Climbing):
            source, row = method.search.order.settled_by()
            labels = method.search.order.judge.record.body.labels
            for i in np.flatnonzero(broken & (row != NOBODY)):
                limits[i] = f"{labels[row[i]]}, as at {label(run.names[source[i]])}"
        reasons[broken] = "the limit " + limits[broken]
    return reasons


def _sweep(run: Run, method: Sweeping, shared: dict[str, Any]) -> Sweep:
    return Sweep(
        _rectangles=method.rectangles(),
        _method=Sweeping(method.limits, method.tests),
        _solver=run.solver,
        _tolerance={
            key.name: epsilon / key.slack(1).distance for key, epsilon in method.limits.keys
        },
        _loose=method.limits.loose,
        **_with_stops(shared, run, ~run.decided, "unsettled", "every limit was settled"),
    )


def _with_stops(
    shared: dict[str, Any], run: Run, open_: Array, left: str, aim: str
) -> dict[str, Any]:
    """Put first among the notes which cap ended the run, while some systems were still open."""
    notes, at_cap = [], run.n >= run.max_per_system
    if len(capped := np.flatnonzero(open_ & at_cap)):
        notes.append(f"max_per_system stopped {listing(run.names, capped)} {left}.")
    # A first stage is not begun unless the budget can finish it.
    spent = not run.remaining or (run.budget is not None and not run.n[open_].all())
    if run._timed_out and (open_.any() or not run.n.any()):
        notes.append(f"The time limit came before {aim}. With a store, the same call carries on.")
    elif spent and (open_ & ~at_cap).any():
        notes.append(f"The budget ran out before {aim}.")
    return shared | {"notes": (*notes, *shared["notes"])} if shared["complete"] else shared


def _cautions(run: Run, outputs: tuple[str, ...], complete: bool) -> tuple[Array, list[str]]:
    """Return each system's words, and each note once, on all the systems that it concerns."""
    cautions, concerned = np.full(len(run.n), "", dtype=object), dict[str, Array]()
    for found in (found for explain in run._explainers for found in explain(outputs, complete)):
        earlier, words = cautions[found.systems], np.array(found.words, dtype=object)
        new = np.array([word not in said for word, said in zip(words, earlier, strict=True)], bool)
        cautions[found.systems] = earlier + np.where(new, np.where(earlier, "; ", "") + words, "")
        again = concerned.get(found.note)
        concerned[found.note] = found.systems if again is None else np.union1d(again, found.systems)
    notes = [note.replace("{}", listing(run.names, on)) for note, on in concerned.items() if note]
    return cautions, notes


def _tolerance_of(run: Run, method: Method) -> Tolerance:
    """A user's method may have an attribute of that name which means something else."""
    try:
        zones(run.region, tolerance := getattr(method, "tolerance", 0))
    except InputError:
        return 0
    return tolerance


def _reasons(run: Run, tolerance: Tolerance) -> Array:
    """Name the constraint that each mean is most standard errors past, or fewest short of.

    "Infeasible" was shown against the limits less their tolerances, so those name its reason.
    """
    body, reasons = body_of(run.region), np.full(len(run.n), "", dtype=object)
    labels, epsilon = np.array(body.labels, dtype=object), zones(run.region, tolerance).of_the_body
    infeasible = run.decided & ~run.feasible
    for systems in chunks(np.flatnonzero(run.n), body):
        mean, sd = run.mean(systems), np.nan_to_num(run.std(systems))
        if body.axis_aligned:
            g, noise = body.values(mean), sd @ np.abs(body.rows.A).T
        else:
            cuts, cov = body.tangents(Frame(mean, sd)), np.nan_to_num(run.cov(systems))
            variance = np.einsum("skm,smn,skn->sk", cuts.normals, cov, cuts.normals)
            g, noise = cuts.c, np.sqrt(np.maximum(variance, 0.0))
        denominators = run._denominators.means(systems).T
        g = g + epsilon * denominators * infeasible[systems, None]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            t = np.where(noise > 0, g / noise, np.where(g > 0, np.inf, -np.finfo(float).max))
        t[~body.uses.any(axis=1) | (denominators <= 0)] = -np.inf
        reasons[systems] = labels[t.argmax(axis=1)]
    return reasons


@cache
def versions(solver: str) -> dict[str, Any]:
    language = [part for part in solver.split(":")[:-1] if part in ("cvxpy", "pyomo")]
    packages = ["numpy", "scipy", *BUILT_IN.get(solver, language)]
    found = {"feasopt": __version__, "python": platform.python_version()}
    return found | {package: metadata.version(package) for package in packages}
