"""The outcome of trying many limits under one guarantee."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from itertools import groupby
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from feasopt._procedures.protocol import FEASIBLE, INFEASIBLE, UNDECIDED, Method
from feasopt._procedures.sweeping.rectangles import Rectangles
from feasopt._regions.frame import Frame
from feasopt._regions.region import Region, display_names, positions_of
from feasopt._requirements.limits import Listed
from feasopt._requirements.meaning import meaning_of, requirements_of
from feasopt._requirements.parsing import RegionLike, as_region, region_from
from feasopt._requirements.quantity import Estimate
from feasopt._requirements.reading import read_quantity
from feasopt._requirements.requirement import exactly
from feasopt._requirements.zones import zones
from feasopt._results.names import listing
from feasopt._results.report import Report, parts_of
from feasopt._results.result import VERDICTS, Result
from feasopt._results.tables import Column, Table
from feasopt.oracles._solver import Solver
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep(Report):
    """Bounds on every system's means, which answer "what if the limit were different?".

    It prints the tightest limit that each system meets. Its frame has the bounds, and a column of
    verdicts for each listed limit.

    Attributes
    ----------
    limits
        A label for each listed limit.
    verdicts
        On each listed limit alone, (systems, limits).
    quantities, lower, upper
        What was swept, and its bounds, (systems, quantities). They all hold together.
    names, outputs, n, simulated, reused, means, stderr, cautions, guarantee, notes, complete
        As in a ``Result``.
    confidence, seed, baseline, common, versions, solver_stats
        As in a ``Result``.
    """

    _rectangles: Rectangles
    _method: Method
    _solver: Solver
    _offered: tuple[str, ...]

    @property
    def limits(self) -> tuple[str, ...]:
        return tuple(limit.requirement.label for limit in self._rectangles.limits.listed)

    @property
    def verdicts(self) -> Array:
        return VERDICTS[self._rectangles.on_listed(self._rectangles.limits.listed).T]

    @property
    def quantities(self) -> tuple[str, ...]:
        return tuple(quantity.name for quantity in self._rectangles.limits.quantities)

    @property
    def lower(self) -> Array:
        return self._rectangles.lower.copy()

    @property
    def upper(self) -> Array:
        return self._rectangles.upper.copy()

    def at(self, region: RegionLike) -> Result:
        """Classify on any convex region of the swept quantities, with no new replications.

        The region may be chosen after looking, and the one guarantee covers every call. The
        sweep's tolerances apply to limits on a single quantity, so listed limits have their
        verdicts. Whatever else the bounds cannot tell is undecided.
        """
        region = self._as_swept(as_region(region))
        names = region._names_among(self.quantities) or self._by_position(region)
        verdicts, each = self._rectangles.on_region(region, names, self._solver)
        known = dict(zip(self.outputs, map(Estimate, self.means.T, self.stderr.T), strict=True))
        known |= self._quantities
        picked = [known.get(name) or self._estimate_of(name) for name in names]
        means, stderr = np.array(picked).transpose(1, 2, 0)

        seen = np.flatnonzero(np.isfinite(means).all(axis=1))
        cuts = region._body.tangents(Frame(means[seen], np.nan_to_num(stderr[seen])))
        best_guess, reasons = verdicts == FEASIBLE, np.full(len(means), "", dtype=object)
        best_guess[seen] |= (verdicts[seen] == UNDECIDED) & (cuts.c <= 0).all(axis=1)
        # The reason is a constraint that failed, or else is open: the most standard errors past.
        urgency = np.select([each == INFEASIBLE, each == UNDECIDED], [2, 1]).T[seen]
        with np.errstate(divide="ignore", invalid="ignore"):
            past = np.nan_to_num(cuts.c / cuts.norms)
        reasons[seen] = np.array(region._body.labels, object)[np.lexsort((past, urgency))[:, -1]]

        shared = {field.name: getattr(self, field.name) for field in fields(Report)}
        ratios = [ratio.text for ratio in meaning_of(region).ratios]
        shared |= {
            "outputs": names,
            "means": means,
            "stderr": stderr,
            "notes": (
                *self.notes,
                *_on_the_order(region, names),
                *self._on_the_undecided(verdicts),
            ),
            "_parts": parts_of(region),
            "_loose": self._loose or zones(region, 0).given,
            "_quantities": {name: self._estimate_of(name) for name in ratios},
        }
        return Result(
            verdicts=VERDICTS[verdicts],
            best_guess=best_guess,
            reasons=reasons,
            inferred=np.full(len(means), None),
            region=region,
            method=self._method,
            **shared,
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw which systems survive as each limit tightens: see ``feasopt.plots.sweep``."""
        from feasopt import plots

        return plots.sweep(self, ax=ax)

    def _only(self, systems: Array) -> Self:
        whole = self._rectangles
        parts = {name: getattr(whole, name)[systems] for name in ("lower", "value", "upper")}
        return replace(super()._only(systems), _rectangles=replace(whole, **parts))

    def _as_swept(self, region: Region) -> Region:
        """In a ``Box``, a name may be a key such as ``p95(waits)``, which is no output's mean."""
        keys = {key.name: key for key, _ in self._rectangles.limits.keys}
        special = keys.keys() - set(self.quantities)
        if meaning_of(region).derived or not special & set(region.names or ()):
            return region
        found = []
        for each in requirements_of(region):
            if not each.quantity.is_an_output:
                raise InputError(
                    f"{' and '.join(sorted(special))} can only be limited alone, which "
                    f"{each.label} does not do. Give each its own limit."
                )
            key = keys.get(each.quantity.text) or read_quantity(each.quantity.text)
            found.append(replace(each, quantity=key, limit=exactly(float(each.limit))))
        return region_from(found)

    def _by_position(self, region: Region) -> tuple[str, ...]:
        """Match an unnamed region to the quantities, if the systems give them in that order too."""
        names = self.quantities
        if positions_of(names):
            names = display_names(None, region.dim)
        shared = [name for name in self._offered if name in names]
        if region.dim != len(names) or shared != [name for name in names if name in shared]:
            raise InputError(
                f"The region has {region.dim} unnamed output(s), which cannot safely be matched to "
                f"the sweep's {', '.join(names)}. Name the region's outputs, with names=[...]."
            )
        return names

    def _estimate_of(self, name: str) -> Estimate:
        """An output that the region names but does not limit may not have been swept."""
        if (k := self._rectangles.place_of(name)) is None:
            return Estimate(*np.zeros((2, len(self.names))))
        return self._estimates()[self.quantities[k]]

    def _on_the_undecided(self, verdicts: Array) -> list[str]:
        if not len(open_ := np.flatnonzero(verdicts == UNDECIDED)):
            return []
        return [
            f"The sweep's bounds cannot place {listing(self.names, open_)}. To settle more, sweep "
            "again with these limits listed."
        ]

    def _ladders(self) -> list[tuple[list[Listed], Array]]:
        """Return each quantity's limits on one side, loosest first, with their verdicts."""
        listed = self._rectangles.limits.listed
        ladders = [list(same) for _, same in groupby(listed, lambda k: (k.key, k.relation))]
        return [(ladder, self._rectangles.on_listed(tuple(ladder))) for ladder in ladders]

    def _findings(self) -> dict[str, Any]:
        return {"limits": list(self.limits), "quantities": list(self.quantities)}

    def _own_columns(self) -> tuple[dict[str, Array], dict[str, Array]]:
        after: dict[str, Array] = {}
        for name, low, high in zip(self.quantities, self.lower.T, self.upper.T, strict=True):
            after |= {f"lower_{name}": low, f"upper_{name}": high}
        after |= dict(zip(self.limits, self.verdicts.T, strict=True))
        return {"n": self.n, "simulated": self.simulated}, after

    def _table(self) -> Table:
        def tightest(ladder: list[Listed], verdicts: Array) -> Column:
            def cell(i: int) -> str:
                met, open_ = (np.flatnonzero(verdicts[:, i] == v) for v in (FEASIBLE, UNDECIDED))
                shown = [f"{ladder[k].written:.15g}" for k in met[-1:]]
                return ", ".join(shown + [f"{ladder[k].written:.15g}?" for k in open_]) or "none"

            return Column(f"{ladder[0].key} {ladder[0].relation}", cell)

        def survivors(ladder: list[Listed], verdicts: Array) -> str:
            counts = zip(ladder, (verdicts == FEASIBLE).sum(axis=1), strict=True)
            listed = "; ".join(f"{count:,} at {limit.written:.15g}" for limit, count in counts)
            return f"Systems with {ladder[0].key} {ladder[0].relation} the limit: {listed}."

        ladders, any_open = self._ladders(), "undecided" in self.verdicts
        sentences = [
            "Shown is the tightest listed limit that each mean meets"
            + "; ? marks one that is not settled" * any_open
            + f". {self._asked(())}",
            *(survivors(*ladder) for ladder in ladders),
            f"{self._effort()}.",
        ]
        columns = [tightest(*ladder) for ladder in ladders]
        return self._framed([self._count_column()], columns, sentences)


def _on_the_order(region: Region, names: tuple[str, ...]) -> list[str]:
    if region.dim == 1 or names in (region.names, region._aliases) or positions_of(names):
        return []
    return [f"The region does not name its outputs, so they were taken as {', '.join(names)}."]
