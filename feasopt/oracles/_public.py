"""The oracles as users call them."""

from __future__ import annotations

from typing import Any, TypeVar

from feasopt._inputs import checks
from feasopt._regions.region import Polyhedron, Region
from feasopt._requirements.parsing import as_region
from feasopt.models._arguments import check_form, polyhedral, standardise
from feasopt.oracles import _containment, _convex, _multipliers
from feasopt.oracles._answer import Answer, Hyperplane
from feasopt.oracles._redundancy import without_redundant
from feasopt.oracles._solver import SolverLike, resolve
from feasopt.oracles._vertices import METHODS

_A = TypeVar("_A", bound=Answer)


def separating_hyperplane(
    region: Region,
    center: Any,
    sigma: Any = None,
    *,
    cov: Any = None,
    solver: SolverLike = "auto",
    form: str = "qp",
) -> Hyperplane:
    """Find the hyperplane that best separates ``center`` from the region: Linear (6).

    The value s* is the Mahalanobis distance to the region, and 0 inside it. ``form="nlp"``
    solves (6) as printed, for a polyhedron, on a solver that takes nonlinear objectives.

    Examples
    --------
    >>> import feasopt as fo
    >>> found = separating_hyperplane(fo.Box(upper=[0, 0]), [3, 8], [1, 2], solver="scs")
    >>> round(found.value, 6), found.normal.round(6)
    (5.0, array([0.6, 0.4]))
    """
    body, frame, single = standardise(region, center, sigma, cov)
    check_form(body, form)
    return _shaped(_convex.hyperplane(body, frame, resolve(solver), form), single)


def touching_rectangle(
    region: Region, center: Any, sigma: Any = None, *, cov: Any = None, solver: SolverLike = "auto"
) -> Answer:
    """Find the least t for which ``center ± t·sigma`` meets the region: Nonlinear (9), (10).

    It is 0 inside.
    """
    body, frame, single = standardise(region, center, sigma, cov)
    return _shaped(_convex.touching(body, frame, resolve(solver)), single)


def inscribed_rectangle(
    region: Region,
    center: Any,
    sigma: Any = None,
    *,
    cov: Any = None,
    solver: SolverLike = "auto",
    method: str = "auto",
) -> Answer:
    """Find the greatest t for which ``center ± t·sigma`` lies in the region: Nonlinear (12).

    It is 0 outside. ``method`` is as for ``max_over_rectangle``.
    """
    body, frame, single = standardise(region, center, sigma, cov)
    order, method = _containment.RECTANGLE, checks.choice("method", method, METHODS)
    found = _containment.inscribed(body, frame, resolve(solver), order, method)
    return _shaped(_multipliers.at_a_crossing(found, body, frame), single)


def inscribed_ellipsoid(
    region: Region, center: Any, sigma: Any = None, *, cov: Any = None, solver: SolverLike = "auto"
) -> Answer:
    """Find the Mahalanobis distance from ``center`` to the boundary, from inside.

    It is 0 outside. For a callable the problem is not convex: the value is the best of many
    local searches, and the lower bound is safe but may be up to √m times smaller.
    """
    body, frame, single = standardise(region, center, sigma, cov)
    found = _containment.inscribed(body, frame, resolve(solver), _containment.ELLIPSOID)
    return _shaped(_multipliers.at_a_crossing(found, body, frame), single)


def rectangle_intersects(
    region: Region,
    center: Any,
    sigma: Any = None,
    t: Any = 1.0,
    *,
    cov: Any = None,
    solver: SolverLike = "auto",
) -> Answer:
    """Say whether ``center ± t·sigma`` meets the region: Nonlinear (6).

    The value is a bool. ``lower`` is true if it surely does, and ``upper`` if it may.
    """
    body, frame, single = standardise(region, center, sigma, cov, t)
    return _shaped(_convex.intersects(body, frame, resolve(solver)), single)


def min_over_rectangle(
    region: Region,
    center: Any,
    sigma: Any = None,
    t: Any = 1.0,
    *,
    cov: Any = None,
    solver: SolverLike = "auto",
) -> Answer:
    """Minimise g, the largest of the constraints, over ``center ± t·sigma``: Nonlinear (7)."""
    body, frame, single = standardise(region, center, sigma, cov, t)
    return _shaped(_convex.lowest(body, frame, resolve(solver)), single)


def max_over_rectangle(
    region: Region,
    center: Any,
    sigma: Any = None,
    t: Any = 1.0,
    *,
    cov: Any = None,
    solver: SolverLike = "auto",
    method: str = "auto",
) -> Answer:
    """Maximise g, the largest of the constraints, over ``center ± t·sigma``: Nonlinear (11).

    Parameters
    ----------
    method
        For curved constraints, on which this is NP-hard. ``"enumerate"`` visits every vertex,
        ``"binary"`` solves a quadric's binary program, and ``"heuristic"`` climbs from a few
        vertices and adds a safe upper bound. ``"auto"`` uses the closed form of a separable
        constraint; enumerates up to 24 outputs for a quadric and 20 for a callable; and beyond
        that solves the binary program if the solver can, or else uses the heuristic.
    """
    body, frame, single = standardise(region, center, sigma, cov, t)
    method = checks.choice("method", method, METHODS)
    found = _containment.highest(body, frame, resolve(solver), method)
    return _shaped(_multipliers.at_the_highest(found, body), single)


def remove_redundant(polyhedron: Region, *, solver: SolverLike = "auto") -> Polyhedron:
    """Return the same set without the rows that the others imply, by one LP for each row.

    Duplicate, scaled, zero and weakly redundant rows go. The rest keep their order and scale.

    Examples
    --------
    >>> import feasopt as fo
    >>> remove_redundant(fo.parse_region(["x <= 1", "y <= 1", "x + y <= 2", "2*x <= 2"]))
    <Polyhedron: x <= 1; y <= 1>
    """
    polyhedron = as_region(polyhedron)
    return polyhedron._with_rows(without_redundant(polyhedral(polyhedron), resolve(solver)))


def _shaped(answer: _A, single: bool) -> _A:
    return answer._first() if single else answer
