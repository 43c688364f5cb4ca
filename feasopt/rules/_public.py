"""The rules as users call them."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

from feasopt._inputs import checks
from feasopt._regions.body import Body
from feasopt._regions.region import Region
from feasopt.models._arguments import standardise
from feasopt.oracles._solver import SolverLike, resolve
from feasopt.rules._exact import Probability, inside_probability
from feasopt.rules._rule import RULES, TOLERANCE, Rule


def confidence(
    region: Region,
    mean: Any,
    stderr: Any = None,
    rule: str = "best-hyperplane",
    solver: SolverLike = "auto",
    *,
    cov: Any = None,
) -> Any:
    """Return the confidence that a rule can claim for the side on which ``mean`` lies.

    This is a posterior probability for a true mean that is normal about ``mean``, with standard
    deviations ``stderr`` or covariance ``cov``. It is not a frequentist error rate.

    Parameters
    ----------
    rule
        ``"hyperplanes"``: the most violated row outside, the union bound over the non-redundant
        rows inside. ``"best-hyperplane"``: the best separating hyperplane outside; inside, the
        union bound, or on a curved region the χ² ellipsoid that fits. ``"rectangles"``: the
        largest rectangle on that side. ``"rectangles-inside"``: rectangles inside and the most
        violated row outside, as in the Linear paper. ``"exact"``: the probability of that side
        itself, of which the others are lower bounds; ``probability`` gives its error.

    Examples
    --------
    >>> import feasopt as fo
    >>> corner = fo.Box(upper=[0, 0])
    >>> for rule in ("rectangles", "hyperplanes", "best-hyperplane", "exact"):
    ...     print(f"{confidence(corner, [1, 1], [1, 1], rule):.3f}", rule)
    0.466 rectangles
    0.841 hyperplanes
    0.921 best-hyperplane
    0.975 exact
    """
    body, frame, single = standardise(region, mean, stderr, cov, label="stderr")
    rule = checks.choice("rule", rule, RULES)
    bound = (
        _automatic(rule, body)
        if solver == "auto"
        else Rule(rule, body, resolve(solver), ahead=False)
    )
    found = bound.confidence(frame)
    return float(found[0]) if single else found


@lru_cache(maxsize=8)
def _automatic(rule: str, body: Body) -> Rule:
    """Binding a rule can take an LP for each row, which a loop over means should pay once."""
    return Rule(rule, body, resolve("auto"))


def probability(
    region: Region,
    mean: Any,
    stderr: Any = None,
    *,
    cov: Any = None,
    tolerance: float = TOLERANCE,
    solver: SolverLike = "auto",
) -> Probability:
    """Return the normal probability of the region, with an estimate of its error.

    Closed forms serve a box with independent outputs, a half-space, and a ball with equal
    errors. SciPy's multivariate normal serves polyhedra whose rows are independent. The rest
    take randomised quasi-Monte Carlo with fixed scrambles, so that the answer repeats; it stops
    at ``tolerance``, or at about a million points (65,536 for a callable).
    """
    body, frame, single = standardise(region, mean, stderr, cov, label="stderr")
    tolerance = checks.fraction("tolerance", tolerance, TOLERANCE)
    found = inside_probability(body, frame, resolve(solver), tolerance)
    if single:
        return Probability(float(found.value[0]), float(found.error[0]), found.method[0])
    return found
