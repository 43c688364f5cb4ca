"""The geometric subproblems, each solved with bounds that do not rest on a solver's word.

``center`` and ``sigma`` are one point (m,) or a stack (r, m). ``cov`` may replace ``sigma``;
rectangles then lie along the eigenvectors of its correlation matrix. ``solver`` is
a name from ``feasopt.solvers.available()``, or a back end.
"""

from feasopt.oracles._answer import Answer, Hyperplane
from feasopt.oracles._public import (
    inscribed_ellipsoid,
    inscribed_rectangle,
    max_over_rectangle,
    min_over_rectangle,
    rectangle_intersects,
    remove_redundant,
    separating_hyperplane,
    touching_rectangle,
)
from feasopt.oracles._zeros import convex_zero

__all__ = [
    "Answer",
    "Hyperplane",
    "convex_zero",
    "inscribed_ellipsoid",
    "inscribed_rectangle",
    "max_over_rectangle",
    "min_over_rectangle",
    "rectangle_intersects",
    "remove_redundant",
    "separating_hyperplane",
    "touching_rectangle",
]
