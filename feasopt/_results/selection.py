"""The outcome of selecting the best feasible system."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from feasopt._regions.region import Region
from feasopt._requirements.quantity import Estimate
from feasopt._results.names import label
from feasopt._results.report import Report
from feasopt._results.tables import Column, Table
from feasopt_solvers.program import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The part that each system played, in the order in which they are printed.
ROLES = PICK, BEST_GUESS, IN_THE_RUNNING, SET_ASIDE, NOT_SIMULATED = (
    "pick",
    "best guess",
    "in the running",
    "set aside",
    "not simulated",
)
_ROWS_PRINTED = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Selection(Report):
    """The answer to "which feasible system is best?". It prints as a table of the leading few.

    Attributes
    ----------
    status
        ``"found"``, ``"none feasible"``, or ``"undecided"`` if a cap came first.
    best
        The pick's name; None unless one was found.
    best_guess
        The pick; or else the system that looks best, with no guarantee. None if none is feasible,
        or if nothing was simulated.
    roles
        For each system: ``"pick"``, ``"best guess"``, ``"in the running"``, ``"set aside"`` or
        ``"not simulated"``. These are not verdicts. Only the answer is guaranteed, and a system
        that was set aside may well be feasible.
    reasons
        Why each system is out of the running: which limit, or behind which system.
    contenders
        The names of the systems that could still be the best, whenever the run stopped. With the
        stated confidence they hold the best desirable system, or an acceptable one that is better.
        For a space that was never listed, only the designs that the search has reached are here.
    objective, maximize, within, region
        The question. ``objective`` is a name, or None if any feasible system would do.
    names, outputs, n, simulated, reused, means, stderr, cautions, guarantee, notes, complete
        As in a ``Result``.
    confidence, seed, baseline, common, versions, solver_stats
        As in a ``Result``.
    """

    status: str
    best: Any
    best_guess: Any
    roles: Array
    reasons: Array
    contenders: list[Any]
    objective: str | None
    maximize: bool
    within: float
    region: Region | None
    _scores: Estimate

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the objective against the tightest margin: see ``feasopt.plots.selection``."""
        from feasopt import plots

        return plots.selection(self, ax=ax)

    def _findings(self) -> dict[str, Any]:
        named = {key: getattr(self, key) for key in ("best", "best_guess")}
        return (
            {key: None if name is None else label(name) for key, name in named.items()}
            | {key: getattr(self, key) for key in ("status", "objective", "maximize", "within")}
            | {"contenders": [label(name) for name in self.contenders]}
            | {"constraints": list(self.region.constraints if self.region else ())}
        )

    def _own_columns(self) -> tuple[dict[str, Array], dict[str, Array]]:
        columns = {"role": self.roles, "n": self.n, "simulated": self.simulated}
        return columns | ({"objective": self._scores.value} if self.objective else {}), {
            "reason": self.reasons
        }

    def _estimates(self) -> dict[str, Estimate]:
        found = super()._estimates()
        return found if self.objective is None else {self.objective: self._scores} | found

    def _foremost(self, count: int, by_effort: bool = False) -> Array:
        """Return the systems that the answer turned on, which took the most replications."""
        score = np.nan_to_num(self._scores.value * (-1 if self.maximize else 1), nan=np.inf)
        rank = (self.roles[:, None] == np.array(ROLES)).argmax(axis=1)
        leading = np.lexsort((score, -self.n, rank))[:count]
        return leading if by_effort else leading[np.lexsort((score[leading], rank[leading]))]

    def _table(self) -> Table:
        rows = self._foremost(_ROWS_PRINTED).tolist()
        rest = len(self.names) - len(rows)
        sentences = [
            self._answer(),
            self._asked(self.region.constraints if self.region else ()),
            f"{self._effort()}. A role is not a verdict on that system."
            + f" to_frame() has the other {rest:,}." * (rest > 0),
        ]
        role = Column("role", lambda i: self.roles[i], words=True)
        why = Column("why set aside", lambda i: self.reasons[i], words=True)
        return replace(self._framed([role, self._count_column()], [why], sentences), rows=rows)

    def _answer(self) -> str:
        wanted = "A feasible system"
        if self.objective is not None:
            wanted = f"{'Greatest' if self.maximize else 'Least'} {self.objective}"
            wanted += f", to within {self.within:g}" * bool(self.within)
        if self.status == "found":
            return f"{wanted}: {label(self.best)}."
        if self.status == "none feasible":
            return "No system is feasible" + " with its tolerance to spare" * self._loose + "."
        guess = "" if self.best_guess is None else f" The best guess is {label(self.best_guess)}."
        return f"{wanted}: undecided.{guess}"
