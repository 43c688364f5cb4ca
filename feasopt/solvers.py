"""The solver layer: describe a ``Program``, choose a back end, or add your own."""

from feasopt_solvers.backend import Backend, Solution, Status
from feasopt_solvers.conformance import conformance
from feasopt_solvers.program import Capability, Cone, Conic, Function, Program
from feasopt_solvers.recorder import Recorder
from feasopt_solvers.registry import available, get, register

__all__ = [
    "Backend",
    "Capability",
    "Cone",
    "Conic",
    "Function",
    "Program",
    "Recorder",
    "Solution",
    "Status",
    "available",
    "conformance",
    "get",
    "register",
]
