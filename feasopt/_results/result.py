"""The outcome of classifying."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from feasopt._procedures.protocol import Method
from feasopt._regions.region import Region
from feasopt._results.names import label
from feasopt._results.report import Report
from feasopt._results.tables import Column, Table
from feasopt_solvers.program import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

VERDICTS = np.array(["undecided", "feasible", "infeasible"])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Report):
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
    inferred
        With ``monotone``: the name of the design whose verdict settled each one, or else None. A
        design that was never simulated has n = 0 and no means.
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

    verdicts: Array
    best_guess: Array
    reasons: Array
    region: Region
    method: Method
    inferred: Array
    more: Array | None = None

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

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the verdicts, and return the axes: see ``feasopt.plots.result``."""
        from feasopt import plots

        return plots.result(self, ax=ax)

    def _called(self, verdict: str) -> list[Any]:
        return [self.names[i] for i in np.flatnonzero(self.verdicts == verdict)]

    def _findings(self) -> dict[str, Any]:
        return {"constraints": list(self.region.constraints), "method": repr(self.method)}

    def _own_columns(self) -> tuple[dict[str, Array], dict[str, Array]]:
        columns = {"verdict": self.verdicts, "best_guess": self.best_guess, "n": self.n}
        columns |= {"simulated": self.simulated} if self.more is None else {"more": self.more}
        after = {"reason": self.reasons}
        if any(name is not None for name in self.inferred):
            after["inferred"] = np.array([None if k is None else label(k) for k in self.inferred])
        return columns, after

    def _table(self) -> Table:
        def verdict(i: int) -> str:
            if self.verdicts[i] != "undecided" or not self.n[i]:
                return str(self.verdicts[i])
            return f"undecided (leans {'in' if self.best_guess[i] else 'out'})"

        def more(i: int) -> str:
            return f"{self.more[i]:,}" if self.more is not None and self.more[i] else ""

        def failed(i: int) -> str:
            if self.verdicts[i] != "infeasible":
                return ""
            close = self._loose and self.region._body.contains(self.means[[i]])[0]
            return self.reasons[i] + " (within the tolerance)" * bool(close)

        def source(i: int) -> str:
            return "" if self.inferred[i] is None else label(self.inferred[i])

        inferred = sum(name is not None for name in self.inferred)
        by_the_order = f" ({inferred:,} inferred from the declared order)" * bool(inferred)
        counts = ", ".join(
            f"{np.count_nonzero(self.verdicts == verdict):,} {verdict}"
            for verdict in ("feasible", "infeasible", "undecided")
        )
        return self._framed(
            [Column("verdict", verdict, words=True), self._count_column(), Column("more", more)],
            [Column("fails", failed, words=True), Column("inferred from", source, words=True)],
            [self._asked(self.region.constraints), f"{counts}{by_the_order}; {self._effort()}."],
        )
