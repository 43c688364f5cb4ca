"""A test problem."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from feasopt._regions.region import Region
from feasopt._requirements.tolerances import Tolerance
from feasopt_solvers.program import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Systems that know their true means, and a region.

    Attributes
    ----------
    systems, region
        To pass to ``classify`` or ``compare``.
    means
        The true means, (r, m).
    tolerance
        The tolerance that the problem is usually run with.
    sigma, budget, rates
        The true standard deviations, the target budget and the true large-deviations rates,
        for the problems that define them.
    """

    systems: Any
    region: Region
    means: Array
    tolerance: Tolerance = 0.0
    sigma: Array | None = None
    budget: int | None = None
    rates: Array | None = None

    @property
    def truth(self) -> Array:
        """Whether each system is feasible."""
        return self.region.contains(self.means)
