"""A named rule, bound to a region and a solver."""

from __future__ import annotations

import numpy as np

from feasopt._inputs import checks
from feasopt._regions.body import Body
from feasopt._regions.frame import Frame
from feasopt.oracles._redundancy import without_redundant
from feasopt.oracles._solver import Solver
from feasopt.rules import _heuristics as sides
from feasopt.rules._exact import inside_probability
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

# Each rule outside the region, and inside it. "exact" starts from the best heuristic.
RULES = {
    "hyperplanes": (sides.VIOLATED_ROW, sides.UNION_BOUND),
    "best-hyperplane": (sides.BEST_HYPERPLANE, sides.UNION_BOUND),
    "rectangles": (sides.OUTER_RECTANGLE, sides.INNER_RECTANGLE),
    "rectangles-inside": (sides.VIOLATED_ROW, sides.INNER_RECTANGLE),
    "exact": (sides.BEST_HYPERPLANE, sides.UNION_BOUND),
}
TOLERANCE = 2e-4


class Rule:
    """Says how sure one can be of the side that each centre is on.

    A rule that is made ``ahead`` of the centres refuses at once a solver that some would fail on.
    """

    def __init__(self, name: str, body: Body, solver: Solver, *, ahead: bool = True) -> None:
        self.outside, self.inside = RULES[checks.choice("rule", name, RULES)]
        if body.curved and self.outside is sides.VIOLATED_ROW:
            raise InputError(
                f"The rule {name!r} needs linear constraints, and this region is curved. "
                "Use 'best-hyperplane', 'rectangles' or 'exact'."
            )
        if body.curved and self.inside is sides.UNION_BOUND:
            self.inside = sides.INNER_ELLIPSOID
        if ahead and self.outside is sides.BEST_HYPERPLANE:
            solver.insist_on_hyperplanes()
        # The union bound pays for every row, so those that cannot bind go first.
        counts_rows = self.inside is sides.UNION_BOUND or self.outside is sides.VIOLATED_ROW
        self.body = without_redundant(body, solver) if counts_rows else body
        self.solver, self.exact = solver, name == "exact"

    def confidence(self, frame: Frame, beta: float | None = None) -> Array:
        """With ``beta``, the exact rule is accurate only where it is near 1 - β, and is quicker."""
        inside = self.body.contains(frame.center)
        if self.exact:
            target = None if beta is None else np.where(inside, 1 - beta, beta)
            tolerance = TOLERANCE if beta is None else beta / 10
            p = inside_probability(self.body, frame, self.solver, tolerance, target).value
            return np.where(inside, p, 1 - p)
        doubt = np.empty(len(frame))
        for side, where in ((self.inside, inside), (self.outside, ~inside)):
            doubt[where] = side.doubt(self.body, side.size(self.body, frame[where], self.solver))
        return np.maximum(1 - doubt, 0.0)

    def ratio(self, frame: Frame, beta: float) -> Array:
        """Return the heuristic's size over the size it needs. It doubles if the errors halve."""
        inside, found = self.body.contains(frame.center), np.empty(len(frame))
        for side, where in ((self.inside, inside), (self.outside, ~inside)):
            if where.any():
                needed = side.needed(self.body, beta)
                size = side.size_up_to(needed, self.body, frame[where], self.solver)
                found[where] = size / needed if needed > 0 else np.inf
        return found

    def decides(self, frame: Frame, beta: float, ratio: Array | None = None) -> Array:
        """Say where the confidence is at least 1 - β, beyond any error of integration."""
        sure = (self.ratio(frame, beta) if ratio is None else ratio) >= 1
        if self.exact and not sure.all():
            rest = frame[~sure]
            inside = self.body.contains(rest.center)
            target = np.where(inside, 1 - beta, beta)
            p = inside_probability(self.body, rest, self.solver, beta / 250, target)
            sure[~sure] = np.where(inside, p.value - p.error >= target, p.value + p.error <= target)
        return sure
