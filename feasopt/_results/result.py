"""The outcome of a run."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from feasopt._procedures.protocol import Method
from feasopt._regions.region import Region
from feasopt._results import tables
from feasopt._results.names import as_plain_data, label, parameter_columns
from feasopt._results.tables import Column, Table
from feasopt_solvers.program import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# A longer table is printed by its two ends.
ROWS_PRINTED = 100


class Estimate(NamedTuple):
    """A quantity's value and standard error, for each system."""

    value: Array
    stderr: Array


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
    reasons
        The label of the constraint that each system failed, or else of its tightest.
    cautions
        What qualifies each system's verdict, naming the output; empty if nothing does.
    n, simulated
        The replications used; and those with any that were drawn ahead.
    reused
        How many of those used, in all, came from the store.
    means, stderr
        Sample means and their standard errors, (r, m). A probability, a pooled mean or a ratio is
        here as its two parts, and in the table and the frame as it was written.
    guarantee, notes
        What can be relied on, and anything that qualifies it in this run.
    complete
        False if the run was cut short by an error, or is still going.
    more
        From ``assess`` only: about how many further replications each system needs.
    region, method, confidence, seed, baseline, common, versions, solver_stats
        What is needed to repeat the run, and the solver's name, programs and seconds.
    """

    names: list[Any]
    outputs: tuple[str, ...]
    verdicts: Array
    best_guess: Array
    reasons: Array
    cautions: Array
    n: Array
    simulated: Array
    reused: int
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
    baseline: Any = None
    common: bool = False
    _spent: int = 0
    _quantities: dict[str, Estimate] = field(default_factory=dict)
    _reported: dict[str, Estimate] = field(default_factory=dict)

    @property
    def feasible(self) -> list[Any]:
        """The names of the systems that were found feasible."""
        return self._called("feasible")

    @property
    def infeasible(self) -> list[Any]:
        """The names of the systems that were found infeasible."""
        return self._called("infeasible")

    @property
    def undecided(self) -> list[Any]:
        """The names of the systems that got no verdict."""
        return self._called("undecided")

    def to_frame(self) -> pd.DataFrame:
        """Return a DataFrame with a row for each system, indexed by name."""
        import pandas as pd

        index = pd.Index(self.names, name="system", tupleize_cols=False)
        return pd.DataFrame(self._columns(), index=index).infer_objects()

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that is valid JSON, as ``--json`` prints it."""

        def by_output(i: int, part: int) -> dict[str, float | None]:
            numbers = {name: float(pair[part][i]) for name, pair in estimates.items()}
            return {name: x if np.isfinite(x) else None for name, x in numbers.items()}

        estimates = self._estimates()
        plain = {key: column.tolist() for key, column in self._columns(outputs=False).items()}
        systems = [
            as_plain_data(name)
            | {key: column[i] for key, column in plain.items()}
            | {"means": by_output(i, 0), "stderr": by_output(i, 1)}
            for i, name in enumerate(self.names)
        ]
        kept = (
            "guarantee",
            "complete",
            "reused",
            "common",
            "confidence",
            "seed",
            "versions",
            "solver_stats",
        )
        return {
            "systems": systems,
            "constraints": list(self.region.constraints),
            "method": repr(self.method),
            "baseline": None if self.baseline is None else label(self.baseline),
            "notes": list(self.notes),
        } | {key: getattr(self, key) for key in kept}

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the verdicts, and return the axes: see ``feasopt.plots.result``."""
        from feasopt import plots

        return plots.result(self, ax=ax)

    def __repr__(self) -> str:
        return self._table().as_text(ROWS_PRINTED)

    def _repr_html_(self) -> str:
        return self._table().as_html(ROWS_PRINTED)

    def _called(self, verdict: str) -> list[Any]:
        return [self.names[i] for i in np.flatnonzero(self.verdicts == verdict)]

    def _estimates(self) -> dict[str, Any]:
        """Return the quantities as the requirements state them, and then those to report."""
        pairs, derived = map(Estimate, self.means.T, self.stderr.T), self.region._derived
        means = dict(zip(self.outputs, pairs, strict=True))
        stated = {k: v for k, v in means.items() if k not in derived or derived[k].kind == "value"}
        return self._quantities | stated | self._reported

    def _columns(self, outputs: bool = True) -> dict[str, Array]:
        columns = {"verdict": self.verdicts, "best_guess": self.best_guess, "n": self.n}
        columns |= {"simulated": self.simulated} if self.more is None else {"more": self.more}
        for name, (value, stderr) in self._estimates().items() if outputs else ():
            columns |= {f"mean_{name}": value, f"stderr_{name}": stderr}
        columns |= {"reason": self.reasons, "caution": self.cautions}
        return columns | (parameter_columns(self.names, {*columns, "name"}) if outputs else {})

    def _table(self) -> Table:
        def verdict(i: int) -> str:
            if self.verdicts[i] != "undecided" or not self.n[i]:
                return str(self.verdicts[i])
            return f"undecided (leans {'in' if self.best_guess[i] else 'out'})"

        def more(i: int) -> str:
            return f"{self.more[i]:,}" if self.more is not None and self.more[i] else ""

        def failed(i: int) -> str:
            return self.reasons[i] if self.verdicts[i] == "infeasible" else ""

        columns = [
            Column("system", lambda i: label(self.names[i]), words=True),
            Column("verdict", verdict, words=True),
            Column("n", lambda i: f"{self.n[i]:,}"),
            Column("more", more),
            *tables.estimate_columns(self._estimates(), len(self._reported)),
            Column("fails", failed, words=True),
            Column("caution", lambda i: self.cautions[i], words=True),
        ]
        counts = ", ".join(
            f"{np.count_nonzero(self.verdicts == verdict):,} {verdict}"
            for verdict in ("feasible", "infeasible", "undecided")
        )
        seed = "" if self.seed is None else f"; seed {self.seed}"
        sentences = [
            tables.requirements(self.region.constraints),
            f"{counts}; {max(self._spent, self.n.sum()):,} replications{seed}.",
            self.guarantee,
            *(f"Note: {note}" for note in self.notes),
        ]
        return Table(columns, len(self.names), sentences)
