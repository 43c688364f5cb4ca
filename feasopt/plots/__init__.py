"""Pictures. Each takes Matplotlib axes, or makes its own, and returns them."""

from feasopt.plots._comparison import comparison
from feasopt.plots._decisions import decision_map
from feasopt.plots._designs import design_map
from feasopt.plots._limits import limits
from feasopt.plots._profile import solver_profile
from feasopt.plots._result import result
from feasopt.plots._selection import selection
from feasopt.plots._sweep import sweep
from feasopt.plots._threshold import threshold

__all__ = [
    "comparison",
    "decision_map",
    "design_map",
    "limits",
    "result",
    "selection",
    "solver_profile",
    "sweep",
    "threshold",
]
