"""The outcome of searching one parameter for where feasibility changes."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from feasopt._results.names import shown_value
from feasopt._results.report import ROWS_PRINTED
from feasopt._results.result import Result
from feasopt._results.tables import Table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Threshold:
    """The answer to "how much can it take?". It prints the values that were tried.

    Attributes
    ----------
    status
        ``"found"``, ``"all feasible"``, ``"none feasible"``, or ``"undecided"`` if the search was
        stopped early or saw feasibility change twice.
    feasible_at, infeasible_at
        Values that are proved so. Once found, they are at most ``within`` apart, or neighbours.
        Before that they are the narrowest bracket so far, with None for an end not proved.
    estimate
        Where feasibility seems to change, with no guarantee. Among whole steps, it is the last one
        that seems feasible. None if it does not seem to change.
    parameter, within
        The question.
    probes
        A ``Result`` with a row for each value tried, in order. One that served only to aim the
        search is undecided.
    """

    status: str
    feasible_at: Any
    infeasible_at: Any
    estimate: Any
    parameter: str
    within: float
    probes: Result

    @property
    def n(self) -> np.int64:
        """The number of replications in all."""
        return np.int64(max(self.probes._spent, self.probes.n.sum()))

    @property
    def guarantee(self) -> str:
        """What can be relied on."""
        return self.probes.guarantee

    @property
    def notes(self) -> tuple[str, ...]:
        """Anything that qualifies the guarantee in this run."""
        return self.probes.notes

    @property
    def complete(self) -> bool:
        """False if the run was cut short by an error, or is still going."""
        return self.probes.complete

    @property
    def seed(self) -> int | None:
        """What repeats the run."""
        return self.probes.seed

    def to_frame(self) -> pd.DataFrame:
        """Return a DataFrame with a row for each value tried."""
        return self.probes.to_frame()

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that is valid JSON, as ``--json`` prints it."""
        keys = ("status", "feasible_at", "infeasible_at", "estimate", "parameter", "within")
        found = {key: getattr(self, key) for key in keys}
        plain = {
            k: v if isinstance(v, int | float | None) else shown_value(v) for k, v in found.items()
        }
        return plain | {"n": int(self.n)} | self.probes.to_dict()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the probes, the limit and the bracket: see ``feasopt.plots.threshold``."""
        from feasopt import plots

        return plots.threshold(self, ax=ax)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write a report for the person who decides: one page, which needs no network or script."""
        from feasopt._report import runs

        runs.write(self, path)

    def __repr__(self) -> str:
        return self._table().as_text(ROWS_PRINTED)

    def _repr_html_(self) -> str:
        return self._table().as_html(ROWS_PRINTED)

    def _table(self) -> Table:
        table = self.probes._table()
        asked, _, *closing = table.sentences
        tried = len(self.probes.names)
        effort = f"{tried:,} values were tried, most only to aim; {self.probes._effort()}."
        return replace(table, sentences=[self._answer(), asked, effort, *closing])

    def _answer(self) -> str:
        if self.status in ("all feasible", "none feasible"):
            whom = "Every" if self.status == "all feasible" else "No"
            return f"{whom} {self.parameter} in the range meets the requirements."
        ends = {"met": self.feasible_at, "not met": self.infeasible_at}
        proved = [
            f"{k} at {self.parameter}={shown_value(v)}" for k, v in ends.items() if v is not None
        ]
        sentence = f"The requirements are {', and '.join(proved)}." * bool(proved)
        if self.status == "found":
            return sentence
        guess = (
            ""
            if self.estimate is None
            else f" The change seems to be near {shown_value(self.estimate)}."
        )
        return f"The threshold in {self.parameter} is undecided. {sentence}".strip() + guess
