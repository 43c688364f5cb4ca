"""How a selection shares α among its tests. The shares are fixed before any replication."""

from __future__ import annotations

from dataclasses import dataclass

from feasopt._procedures.protocol import Run
from feasopt._requirements.objective import Objective
from feasopt._requirements.quantity import Linear

# Of the share for bounds on single systems, this goes to ruling systems out. It is the larger
# part, since many systems pay for it.
_TO_RULE_OUT = 3 / 4
# A paired test pays for the number of rivals, and a lower bound does not. On independent normal
# outputs the two cost the same at about this many systems.
_FEW = 14
# The share for paired tests among few systems. The rest still settles constants at once.
_PAIRED_AMONG_FEW = 0.97
# And among many on common streams, where either kind may turn out the better. With half each,
# neither costs much more than a tenth above what it would alone.
_PAIRED_AMONG_MANY = 0.5


@dataclass(frozen=True)
class Levels:
    """The error level of each test, for one system.

    A wrong ``failing`` or ``lower`` bound matters only for the best desirable system. Each other
    system can err by a wrong ``passing``, or else by a wrong ``upper`` or ``paired`` bound.
    """

    passing: float
    failing: float
    lower: float = 0.0
    upper: float = 0.0
    paired: float = 0.0

    @classmethod
    def of(cls, run: Run, objective: Objective, may_pair: bool = True) -> Levels:
        alpha, rivals = 1 - run.confidence, max(len(run.n) - 1, 1)
        if objective.quantity is None:
            return cls((1 - _TO_RULE_OUT) * alpha / rivals, _TO_RULE_OUT * alpha)
        failing = _TO_RULE_OUT * alpha / 2 if run.region._body.uses.any() else 0.0
        paired = (alpha - failing) * _paired_share(run, objective) * may_pair
        alone = alpha - failing - paired
        # With a constraint, half of the ruling out is done by the test for "infeasible".
        lower = alone * (_TO_RULE_OUT / (2 - _TO_RULE_OUT) if failing else _TO_RULE_OUT)
        upper, paired = (alone - lower) / rivals, paired / rivals
        # If no system is desirable, all r of them can pass wrongly, and not just r - 1.
        return cls(min(upper + paired, alpha / len(run.n)), failing, lower, upper, paired)


def _paired_share(run: Run, objective: Objective) -> float:
    """A difference of ratios has only an approximate test, so it is kept for common streams."""
    assert objective.quantity is not None
    form = objective.quantity.form
    can_pair = isinstance(form, Linear) or (run.common and len(form.own) == len(form.columns))
    if len(run.n) == 1 or not (can_pair and form.own):
        return 0.0
    return _PAIRED_AMONG_FEW if len(run.n) <= _FEW else _PAIRED_AMONG_MANY * run.common
