"""The outcome of a run."""

from __future__ import annotations

import platform
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np

from feasopt._procedures.protocol import FEASIBLE, UNDECIDED, Method, Run
from feasopt._regions.region import Region, display_names
from feasopt._results import tables
from feasopt._results.names import label
from feasopt._version import __version__
from feasopt_solvers.program import Array
from feasopt_solvers.registry import BUILT_IN

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_VERDICTS = np.array(["undecided", "feasible", "infeasible"])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Verdicts and statistics, with one entry or row for each system. It prints as a table.

    Attributes
    ----------
    names, outputs
        The systems' names (positions, for a list), and the outputs'.
    verdicts
        ``"feasible"``, ``"infeasible"``, or ``"undecided"`` if the method's criterion was not met.
    best_guess
        True for feasible: the verdict, or else the side that the estimate is on.
    n, simulated
        The replications used; and those with any that were drawn ahead.
    means, stderr
        Sample means and their standard errors, (r, m).
    guarantee, notes
        What can be relied on, and anything that qualifies it in this run.
    complete
        False if the run was cut short by an error, or is still going.
    more
        From ``assess`` only: about how many further replications each system needs.
    region, method, confidence, seed, versions, solver_stats
        What is needed to repeat the run, and the solver's name, programs and seconds.
    """

    names: list[Any]
    outputs: tuple[str, ...]
    verdicts: Array
    best_guess: Array
    n: Array
    simulated: Array
    means: Array
    stderr: Array
    guarantee: str
    notes: tuple[str, ...]
    complete: bool
    more: Array | None = None
    region: Region
    method: Method
    confidence: float
    seed: int | None
    versions: dict[str, str]
    solver_stats: dict[str, Any]

    @property
    def feasible(self) -> list[Any]:
        """The names of the systems that were found feasible."""
        return [self.names[i] for i in np.flatnonzero(self.verdicts == "feasible")]

    def to_frame(self) -> pd.DataFrame:
        """Return a DataFrame with a row for each system, indexed by name."""
        import pandas as pd

        index = pd.Index(self.names, name="system", tupleize_cols=False)
        return pd.DataFrame(self._columns(), index=index)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that is valid JSON, as ``--json`` prints it."""

        def by_output(row: Array) -> dict[str, float | None]:
            numbers = [value if np.isfinite(value) else None for value in row.tolist()]
            return dict(zip(self.outputs, numbers, strict=True))

        plain = {key: column.tolist() for key, column in self._columns(outputs=False).items()}
        systems = [
            {"name": label(name)}
            | {key: column[i] for key, column in plain.items()}
            | {"means": by_output(self.means[i]), "stderr": by_output(self.stderr[i])}
            for i, name in enumerate(self.names)
        ]
        kept = ("guarantee", "complete", "confidence", "seed", "versions", "solver_stats")
        return {
            "systems": systems,
            "constraints": list(self.region.constraints),
            "method": repr(self.method),
            "notes": list(self.notes),
        } | {key: getattr(self, key) for key in kept}

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the verdicts, and return the axes: see ``feasopt.plots.result``."""
        from feasopt import plots

        return plots.result(self, ax=ax)

    def __repr__(self) -> str:
        return tables.as_text(self, limit=100)

    def _repr_html_(self) -> str:
        return tables.as_html(self, limit=100)

    def _columns(self, outputs: bool = True) -> dict[str, Array]:
        columns = {"verdict": self.verdicts, "best_guess": self.best_guess, "n": self.n}
        columns |= {"simulated": self.simulated} if self.more is None else {"more": self.more}
        for j, name in enumerate(self.outputs if outputs else ()):
            columns |= {f"mean_{name}": self.means[:, j], f"stderr_{name}": self.stderr[:, j]}
        return columns


def summarise(
    run: Run,
    method: Method,
    outputs: Sequence[str] | None,
    seed: int | None,
    simulated: Array,
    complete: bool,
) -> Result:
    n, verdicts, solver = run.n.copy(), run._verdicts, run.solver
    means = np.where(n[:, None] > 0, run._moments.mean, np.nan)
    guess = np.where(verdicts == UNDECIDED, run._leanings, verdicts)
    best_guess, open_ = guess == FEASIBLE, (guess == UNDECIDED) & (n > 0)
    best_guess[open_] = run.region._body.contains(means[open_])

    notes, undecided = [], verdicts == UNDECIDED
    if not complete:
        notes.append("The run has not finished: this result is partial.")
    elif len(capped := np.flatnonzero(undecided & (n >= run.max_per_system))):
        notes.append(f"max_per_system stopped {run._listing(capped)} without a verdict.")
    if complete and not run.remaining and (undecided & (n < run.max_per_system)).any():
        notes.append("The budget ran out before every system was decided.")
    notes += [note for explain in run._explainers for note in explain()]
    return Result(
        names=list(run._names),
        outputs=display_names(outputs, run.region.dim),
        verdicts=_VERDICTS[verdicts],
        best_guess=best_guess,
        n=n,
        simulated=simulated,
        means=means,
        stderr=run.std(run.systems) / np.sqrt(np.maximum(n, 1))[:, None],
        guarantee=method.guarantee(run),
        notes=tuple(notes),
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
    )


@cache
def _versions(solver: str) -> dict[str, str]:
    language = [part for part in solver.split(":")[:-1] if part in ("cvxpy", "pyomo")]
    packages = ["numpy", "scipy", *BUILT_IN.get(solver, language)]
    found = {"feasopt": __version__, "python": platform.python_version()}
    return found | {package: metadata.version(package) for package in packages}
