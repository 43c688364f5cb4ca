"""The explicit model behind each oracle, as a ``Program`` to print or to solve.

Each takes one point, and is written in ``u = (x - center) / (k·sigma)``. The factor k brings the
answer near one, and is the program's ``scale``. ``cov=`` may replace ``sigma``.
"""

from feasopt.models._public import (
    inscribed_ellipsoid,
    inscribed_rectangle,
    max_over_rectangle,
    min_over_rectangle,
    rectangle_intersects,
    remove_redundant,
    separating_hyperplane,
    touching_rectangle,
)

__all__ = [
    "inscribed_ellipsoid",
    "inscribed_rectangle",
    "max_over_rectangle",
    "min_over_rectangle",
    "rectangle_intersects",
    "remove_redundant",
    "separating_hyperplane",
    "touching_rectangle",
]
