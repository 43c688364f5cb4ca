"""What the outcomes of all kinds of run have in common."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from feasopt._regions.region import Region
from feasopt._requirements.meaning import meaning_of
from feasopt._requirements.quantity import Estimate
from feasopt._requirements.tolerances import Tolerance
from feasopt._results import tables
from feasopt._results.names import as_plain_data, label, parameter_columns
from feasopt._results.tables import Column, Table
from feasopt_solvers.program import Array

if TYPE_CHECKING:
    import pandas as pd

# A longer table is printed by its two ends.
ROWS_PRINTED = 100
_AS_THEY_ARE = ("guarantee", "complete", "reused", "common", "confidence", "seed", "versions")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Report(ABC):
    """Statistics with one entry or row for each system. ``Result`` describes them."""

    names: list[Any]
    outputs: tuple[str, ...]
    cautions: Array
    n: Array
    simulated: Array
    reused: int
    means: Array
    stderr: Array
    guarantee: str
    notes: tuple[str, ...]
    complete: bool
    confidence: float
    seed: int | None
    versions: dict[str, str]
    solver_stats: dict[str, Any]
    baseline: Any = None
    common: bool = False
    _spent: int = 0
    _seconds: float | None = None
    # The arguments that are needed to repeat the run, beside those above.
    _settings: dict[str, Any] = field(default_factory=dict)
    _tolerance: Tolerance = 0
    # Whether there is any tolerance, there or beside a limit.
    _loose: bool = False
    # The outputs that are only parts of a quantity, such as a count and a length.
    _parts: frozenset[str] = frozenset()
    _quantities: dict[str, Estimate] = field(default_factory=dict)
    _reported: dict[str, Estimate] = field(default_factory=dict)
    # What the frame has but the printed table leaves out, since it shows that in another way.
    _untabled: frozenset[str] = frozenset()
    # Those of the reported quantities that are limited too, and so come first in the table.
    _leading: tuple[str, ...] = ()
    # Each quantity that is limited, as it was written.
    _limited: dict[str, Estimate] = field(default_factory=dict)
    # What each short name stands for.
    _glossary: dict[str, str] = field(default_factory=dict)

    def to_frame(self) -> pd.DataFrame:
        """Return a DataFrame with a row for each system, indexed by name."""
        import pandas as pd

        index = pd.Index(self.names, name="system", tupleize_cols=False)
        return pd.DataFrame(self._columns(), index=index).infer_objects()

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that is valid JSON, as ``--json`` prints it."""

        def by_output(i: int, part: int) -> dict[str, Any]:
            return {name: _finite(float(pair[part][i])) for name, pair in estimates.items()}

        estimates = self._estimates()
        plain = {key: column.tolist() for key, column in self._columns(outputs=False).items()}
        systems = [
            as_plain_data(name)
            | {key: _finite(column[i]) for key, column in plain.items()}
            | {"means": by_output(i, 0), "stderr": by_output(i, 1)}
            for i, name in enumerate(self.names)
        ]
        baseline = None if self.baseline is None else label(self.baseline)
        return (
            {"systems": systems, **self._findings(), "tolerance": tables.plain(self._tolerance)}
            | {"baseline": baseline, "notes": list(self.notes), "solver_stats": self.solver_stats}
            | {key: getattr(self, key) for key in _AS_THEY_ARE}
        )

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write a report for the person who decides: one page, which needs no network or script."""
        from feasopt._report import runs

        runs.write(self, path)

    def __repr__(self) -> str:
        return self._table().as_text(ROWS_PRINTED)

    def _repr_html_(self) -> str:
        return self._table().as_html(ROWS_PRINTED)

    def _only(self, systems: Array) -> Self:
        """Return the same result, with the rows of just these systems."""

        def taken(part: Any) -> Any:
            if isinstance(part, Estimate):
                return Estimate(*map(taken, part))
            if isinstance(part, dict):
                return {key: taken(value) for key, value in part.items()}
            return part[systems] if isinstance(part, np.ndarray) else part

        whole = ("_tolerance", "_settings")
        parts = {f.name: taken(getattr(self, f.name)) for f in fields(self) if f.name not in whole}
        parts["names"] = [self.names[i] for i in systems]
        return replace(self, **parts)

    @abstractmethod
    def _findings(self) -> dict[str, Any]:
        """Return what the JSON says of the run as a whole."""

    @abstractmethod
    def _own_columns(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the frame's columns that come before the means, and those that come after."""

    @abstractmethod
    def _table(self) -> Table: ...

    def _estimates(self) -> dict[str, Estimate]:
        """Return the quantities as the requirements state them, and then those to report."""
        means = zip(self.outputs, map(Estimate, self.means.T, self.stderr.T), strict=True)
        return self._quantities | {k: v for k, v in means if k not in self._parts} | self._reported

    def _columns(self, outputs: bool = True) -> dict[str, Array]:
        columns, after = self._own_columns()
        for name, (value, stderr) in self._estimates().items() if outputs else ():
            columns |= {f"mean_{name}": value, f"stderr_{name}": stderr}
        columns |= after | {"caution": self.cautions}
        return columns | (parameter_columns(self.names, {*columns, "name"}) if outputs else {})

    def _framed(self, before: list[Column], after: list[Column], sentences: list[str]) -> Table:
        """Return a table of these columns about the means, and these sentences before the rest."""
        estimates = self._estimates()
        shown = {k: estimates[k] for k in (*self._leading, *estimates) if k not in self._untabled}
        columns = [
            Column("system", lambda i: label(self.names[i]), words=True),
            *before,
            *tables.estimate_columns(shown, len(self._reported.keys() - set(self._leading))),
            *after,
            Column("caution", lambda i: self.cautions[i], words=True),
        ]
        closing = [self.guarantee, *(f"Note: {note}" for note in self.notes)]
        return Table(columns, len(self.names), sentences + closing)

    def _asked(self, constraints: Sequence[str]) -> str:
        named = "".join(f"{name} is {text}. " for name, text in self._glossary.items())
        return named + tables.requirements(constraints, self._tolerance)

    def _count_column(self) -> Column:
        return Column("n", lambda i: f"{self.n[i]:,}")

    def _effort(self) -> str:
        seed = "" if self.seed is None else f"; seed {self.seed}"
        return f"{max(self._spent, self.n.sum()):,} replications{seed}"


def parts_of(region: Region) -> frozenset[str]:
    derived = meaning_of(region).derived
    return frozenset(name for name in derived if derived[name].kind != "value")


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not np.isfinite(value) else value
