"""From the state of a run to its result."""

from __future__ import annotations

import platform
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from feasopt._evidence.moments import Moments
from feasopt._procedures.protocol import FEASIBLE, UNDECIDED, Method, Run
from feasopt._regions.frame import Frame
from feasopt._regions.region import body_of, display_names
from feasopt._results.names import listing
from feasopt._results.result import Estimate, Result
from feasopt._version import __version__
from feasopt.oracles._convex import chunks
from feasopt_solvers.program import Array
from feasopt_solvers.registry import BUILT_IN

VERDICTS = np.array(["undecided", "feasible", "infeasible"])


def summarise(
    run: Run,
    method: Method,
    *,
    outputs: Sequence[str] | None,
    reported: dict[str, Estimate],
    seed: int | None,
    simulated: Array,
    complete: bool,
    reused: int = 0,
) -> Result:
    n, verdicts, solver = run.n.copy(), run._verdicts, run.solver
    outputs = display_names(outputs, run.region.dim)
    guess = np.where(verdicts == UNDECIDED, run._leanings, verdicts)
    best_guess, open_ = guess == FEASIBLE, np.flatnonzero((guess == UNDECIDED) & (n > 0))
    best_guess[open_] = body_of(run.region).contains(run.mean(open_))
    cautions, notes = _cautions(run, outputs, complete)
    means, stderr = means_and_errors(run._moments)
    return Result(
        names=list(run.names),
        outputs=outputs,
        verdicts=VERDICTS[verdicts],
        best_guess=best_guess,
        reasons=_reasons(run),
        cautions=cautions,
        n=n,
        simulated=simulated,
        reused=reused,
        means=means,
        stderr=stderr,
        guarantee=method.guarantee(run),
        notes=(*_why_it_stopped(run, complete), *notes),
        complete=complete,
        region=run.region,
        method=method,
        confidence=run.confidence,
        seed=seed,
        versions=dict(_versions(solver.name)),
        solver_stats={
            "solver": solver.name,
            "programs": solver.programs,
            "build_time": solver.build_time,
            "solve_time": solver.solve_time,
        },
        baseline=None if run.baseline is None else run.names[run.baseline],
        common=run.common,
        _spent=run._spent,
        _quantities=quantities(run),
        _reported=reported,
    )


def means_and_errors(moments: Moments) -> tuple[Array, Array]:
    """Return the sample means and their standard errors; NaN where there are too few data."""
    n = moments.n[:, None]
    variance = moments.variance(np.arange(len(n)))
    return np.where(n > 0, moments.mean, np.nan), np.sqrt(variance / np.maximum(n, 1))


def quantities(run: Run) -> dict[str, Estimate]:
    """Return each ratio that the requirements limit, such as a probability."""
    if not (ratios := run.region._ratios):
        return {}
    means, cov = means_and_errors(run._moments)[0], run.cov(run.systems) / run.n[:, None, None]
    return {r.quantity.name: Estimate(*r.quantity.estimate(means, cov)) for r in ratios}


def estimates(names: Sequence[str], moments: Moments | None) -> dict[str, Estimate]:
    if moments is None:
        return {}
    means, stderr = means_and_errors(moments)
    return {name: Estimate(means[:, j], stderr[:, j]) for j, name in enumerate(names)}


def _why_it_stopped(run: Run, complete: bool) -> list[str]:
    if not complete:
        return ["The run has not finished: this result is partial."]
    notes, at_cap = [], run.n >= run.max_per_system
    if len(capped := np.flatnonzero(~run.decided & at_cap)):
        notes.append(f"max_per_system stopped {listing(run.names, capped)} without a verdict.")
    if not run.remaining and (~run.decided & ~at_cap).any():
        notes.append("The budget ran out before every system was decided.")
    return notes


def _cautions(run: Run, outputs: tuple[str, ...], complete: bool) -> tuple[Array, list[str]]:
    cautions, notes = np.full(len(run.n), "", dtype=object), []
    for found in (found for explain in run._explainers for found in explain(outputs, complete)):
        earlier = cautions[found.systems]
        cautions[found.systems] = earlier + np.where(earlier, "; ", "") + np.array(found.words, "O")
        notes.append(found.note.replace("{}", listing(run.names, found.systems)))
    return cautions, notes


def _reasons(run: Run) -> Array:
    """Name the constraint that each mean is most standard errors past, or fewest short of."""
    body, reasons = body_of(run.region), np.full(len(run.n), "", dtype=object)
    labels = np.array(body.labels, dtype=object)
    for systems in chunks(np.flatnonzero(run.n), body):
        mean, sd = run.mean(systems), np.nan_to_num(run.std(systems))
        if body.axis_aligned:
            g, noise = body.values(mean), sd @ np.abs(body.rows.A).T
        else:
            cuts, cov = body.tangents(Frame(mean, sd)), np.nan_to_num(run.cov(systems))
            variance = np.einsum("skm,smn,skn->sk", cuts.normals, cov, cuts.normals)
            g, noise = cuts.c, np.sqrt(np.maximum(variance, 0.0))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            t = np.where(noise > 0, g / noise, np.where(g > 0, np.inf, -np.finfo(float).max))
        t[:, ~body.uses.any(axis=1)] = -np.inf
        reasons[systems] = labels[t.argmax(axis=1)]
    return reasons


@cache
def _versions(solver: str) -> dict[str, Any]:
    language = [part for part in solver.split(":")[:-1] if part in ("cvxpy", "pyomo")]
    packages = ["numpy", "scipy", *BUILT_IN.get(solver, language)]
    found = {"feasopt": __version__, "python": platform.python_version()}
    return found | {package: metadata.version(package) for package in packages}
