"""The procedure: when to look, and where to spend a budget."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from feasopt._procedures.anytime import boundaries
from feasopt._procedures.anytime.evidence import Evidence
from feasopt._procedures.anytime.guards import Tests
from feasopt._procedures.anytime.notes import caveats
from feasopt._procedures.batur_kim import SCOPES
from feasopt._procedures.protocol import Run, Steps, percent
from feasopt._regions import checks
from feasopt._regions.region import Tolerance
from feasopt_solvers.program import Array

# The next look comes when a verdict could first be due, given this many standard errors of luck.
_LUCK = 1.5


@dataclass(frozen=True)
class Anytime:
    """Sample until a test that is valid at every sample size settles each system.

    It takes any convex region and needs no variances. See the manual's page on it for the
    proof, and for which parts are exact and which are guards.

    Parameters
    ----------
    tolerance
        How far past a limit a verdict may be wrong, in each constraint's own units: a number, a
        sequence or a mapping. With none, a mean on the boundary ends undecided.
    n0
        The first stage. The guards against skewed outputs rely on about 20.
    scope
        ``"all"`` holds the confidence for all verdicts together, ``"each"`` for each.
    bounds
        ``(low, high)`` that outputs never leave: one pair, a pair or None for each output, or a
        mapping by name. Constraints on such outputs get tests that hold for any distribution.
    """

    tolerance: Tolerance = 0
    n0: int = 20
    scope: str = "all"
    bounds: Any = None

    def __post_init__(self) -> None:
        checks.whole("n0", self.n0, 2)
        checks.choice("scope", self.scope, SCOPES)

    def steps(self, run: Run) -> Steps:
        evidence = self._evidence(run, boundaries.sequential, self.n0)
        wait, need = np.zeros(len(run.n), dtype=np.int64), np.zeros(len(run.n))
        sampled, at_once = run.systems, min(4096, 2**22 // run.region.dim**2)
        yield run.first_stage(int(self.n0))
        while True:
            for first in range(0, len(sampled), at_once):
                some = sampled[first : first + at_once]
                progress, n = evidence.look(some), run.n[some]
                wait[some] = _until_next_look(progress, n)
                if run.budget is not None:
                    need[some] = np.maximum(_likely_need(progress, n), wait[some])
            if not len(sampled := run.live):
                return
            if need[sampled].sum() > run.remaining / 2:
                sampled = sampled[np.argsort(need[sampled], kind="stable")]
                sampled = sampled[: max(1, (np.cumsum(need[sampled]) <= run.remaining / 2).sum())]
            yield sampled, wait[sampled]

    def guarantee(self, run: Run) -> str:
        whom = "no verdict is" if self.scope == "all" else "a given system's verdict is not"
        by = " by the tolerance or more" if run.region._tolerances(self.tolerance).any() else ""
        return (
            f"With probability at least {percent(run.confidence)}, {whom} wrong{by}: exactly so "
            "for normal outputs or declared bounds, and approximately otherwise."
        )

    def _evidence(self, run: Run, boundary: Any, fewest: int | None) -> Evidence:
        beta = (1 - run.confidence) / (len(run.n) if self.scope == "all" else 1)
        evidence = Evidence(run, self.tolerance, beta, self.bounds, boundary, fewest)
        run._explainers.append(lambda: caveats(evidence))
        return evidence


def _likely_need(progress: Tests, n: Array) -> Array:
    """Return the further replications to the nearer verdict, if the statistics grow as √n."""
    z = np.clip(progress.z + 0.5, 1e-3, 1e6)  # a little optimism, or a poor start would starve
    return n * ((np.minimum(progress.c, 1e3) / z).min(axis=0) ** 2 - 1)


def _until_next_look(progress: Tests, n: Array) -> Array:
    """Solve for the steps d in which drift and luck, ``d·z/n + _LUCK·√(d/n)``, close the gap."""
    gap = np.clip(progress.c - progress.z, 0.0, 1e3)
    root = 2 * gap / (_LUCK + np.sqrt(_LUCK**2 + 4 * np.clip(progress.z, 0.0, 1e3) * gap))
    # The boundaries themselves fall fast at first, so early steps are short.
    growth = np.minimum(root.min(axis=0) ** 2, np.minimum(n / 40, 0.5))
    return boundaries.next_look(n, (n * (1 + growth)).astype(np.int64)) - n
