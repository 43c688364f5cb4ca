"""The solvers that a user may have installed behind CVXPY and Pyomo, found with no import."""

from __future__ import annotations

import os
import shutil
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

# The module that each needs. CVXPY's integer twins of ECOS and GLPK would only repeat those.
MODULES = {
    "cvxpy:highs": "highspy",
    "cvxpy:scipy": "scipy",
    "cvxpy:scip": "pyscipopt",
    "cvxpy:osqp": "osqp",
    "cvxpy:piqp": "piqp",
    "cvxpy:cvxopt": "cvxopt",
    "cvxpy:glpk": "cvxopt.glpk",
    "cvxpy:cbc": "cylp",
    "cvxpy:copt": "coptpy",
    "cvxpy:cosmo": "cosmopy",
    "cvxpy:cplex": "cplex",
    "cvxpy:daqp": "daqp",
    "cvxpy:glop": "ortools",
    "cvxpy:gurobi": "gurobipy",
    "cvxpy:knitro": "knitro",
    "cvxpy:moreau": "moreau",
    "cvxpy:mosek": "mosek",
    "cvxpy:mpax": "mpax",
    "cvxpy:nag": "naginterfaces",
    "cvxpy:pdlp": "ortools",
    "cvxpy:proxqp": "proxsuite",
    "cvxpy:qoco": "qoco",
    "cvxpy:qpalm": "qpalm",
    "cvxpy:sdpa": "sdpap",
    "cvxpy:xpress": "xpress",
    "pyomo:gurobi": "gurobipy",
    "pyomo:mosek": "mosek",
    "pyomo:xpress": "xpress",
}
# The program that each runs.
PROGRAMS = {
    "pyomo:ipopt": "ipopt",
    "pyomo:glpk": "glpsol",
    "pyomo:cbc": "cbc",
    "pyomo:baron": "baron",
    "pyomo:bonmin": "bonmin",
    "pyomo:couenne": "couenne",
    "pyomo:cplex": "cplex",
}


def installed() -> list[str]:
    """List those whose module or program is there."""
    # Pyomo looks in a folder of its own before the PATH.
    own = os.environ.get("PYOMO_CONFIG_DIR") or os.path.expanduser("~/.pyomo")
    path = os.pathsep.join([str(Path(own, "bin")), *os.get_exec_path()])
    found = [name for name, module in MODULES.items() if _has(module)]
    return found + [name for name, program in PROGRAMS.items() if shutil.which(program, path=path)]


def _has(module: str) -> bool:
    package, _, inner = module.partition(".")
    if (spec := find_spec(package)) is None:
        return False
    return not inner or bool(PathFinder.find_spec(inner, spec.submodule_search_locations or []))
