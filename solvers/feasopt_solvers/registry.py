"""Back ends by name."""

from __future__ import annotations

import copy
import difflib
from collections.abc import Mapping
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

from feasopt_solvers.backend import Backend
from feasopt_solvers.backends.clarabel import Clarabel
from feasopt_solvers.backends.cvxpy import Cvxpy
from feasopt_solvers.backends.ecos import Ecos
from feasopt_solvers.backends.pyomo import Pyomo
from feasopt_solvers.backends.scipy import Scipy
from feasopt_solvers.backends.scs import Scs
from feasopt_solvers.errors import InputError, SolverError, unknown
from feasopt_solvers.installed import installed
from feasopt_solvers.program import Program

# Each built-in name, and the packages that it needs.
BUILT_IN = {
    "ecos": ("ecos",),
    "scs": ("scs",),
    "clarabel": ("clarabel",),
    "scipy": ("scipy",),
    "cvxpy:ecos": ("cvxpy", "ecos"),
    "cvxpy:scs": ("cvxpy", "scs"),
    "cvxpy:clarabel": ("cvxpy", "clarabel"),
    "pyomo:highs": ("pyomo", "highspy"),
    "pyomo:scip": ("pyomo", "pyscipopt"),
}
_EXTRAS = {"ecos": "ecos", "pyscipopt": "scip"}
_DIRECT: dict[str, type[Backend]] = {
    "ecos": Ecos,
    "scs": Scs,
    "clarabel": Clarabel,
    "scipy": Scipy,
    "auto": Scipy,
}
_registered: dict[str, Backend] = {}


def available() -> list[str]:
    """List the usable names: ``"auto"``, the built-in ones that are installed, your own, and the
    other solvers that you have installed behind CVXPY and Pyomo.

    No solver is imported to find out. One that feasopt has not heard of is not listed, but still
    works as ``"cvxpy:NAME"`` or ``"pyomo:NAME"``.
    """
    return list(dict.fromkeys(["auto", *backends(), *installed()]))


def backends() -> list[str]:
    """List the built-in names that are installed, and the registered ones."""
    return [name for name in BUILT_IN if not installation_hint(name)] + list(_registered)


def installation_hint(name: str) -> str:
    """Say what a built-in back end still needs; an empty string if nothing."""
    for package in BUILT_IN.get(name, ()):
        if find_spec(package) is None:
            extra = f" (feasopt's extra {_EXTRAS[package]!r})" if package in _EXTRAS else ""
            return f"pip install {package}{extra}"
    return ""


def register(name: str, backend: Backend) -> None:
    """Make ``backend`` usable as ``solver=name``."""
    if not isinstance(backend, Backend):
        raise InputError(f"register needs an instance of a Backend subclass; got {backend!r}.")
    if name.lower() in (*BUILT_IN, "auto"):
        raise InputError(f"The name {name!r} is built in. Register under another name.")
    _registered[name] = copy.copy(backend)
    _registered[name].name = name


def get(
    solver: str | Backend,
    *,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    options: Mapping[str, Any] | None = None,
    polish: bool | None = None,
) -> Backend:
    """Return the back end of that name, with limits and native options for each solve.

    For ``"auto"`` that is SciPy's, which takes whatever the closed forms leave.

    An oracle normally polishes a solver's answer with feasopt's own methods. With
    ``polish=False`` its value is that solver's alone: where cuts are needed they are placed at the
    solver's own iterates, and if it fails so does the oracle. That is also the default once a limit
    or an option is set, other than ``verbose`` or ``tee``, which show the solver's log.

    Examples
    --------
    >>> get("scs", time_limit=2, options={"eps_rel": 1e-6})
    <back end 'scs'>
    """
    limits = {"time_limit": time_limit, "max_iterations": max_iterations}
    backend = _backend(solver, limits | {"options": options})
    if polish is not None and polish != backend.polish:
        backend = copy.copy(backend)
        backend.polish = bool(polish)
    return backend


def _backend(solver: str | Backend, settings: dict[str, Any]) -> Backend:
    if not isinstance(solver, str | Backend):
        raise InputError(f"solver must be a name or a Backend instance; got {solver!r}.")
    found = _registered.get(solver, solver) if isinstance(solver, str) else solver
    if isinstance(found, Backend):
        given = {key: value for key, value in settings.items() if value is not None}
        return found._with(**given) if given else found

    name = found.lower()
    language, _, inner = name.partition(":")
    if hint := installation_hint(name):
        raise SolverError(f"Solver {name!r} is not installed: {hint}. Installed: {available()}.")
    if name in _DIRECT:
        return _DIRECT[name](**settings)
    if language not in ("cvxpy", "pyomo") or not inner:
        known = unknown("solver", solver, ["auto", *BUILT_IN, *_registered])
        raise InputError(f"{known} Any other that you have installed is cvxpy:NAME or pyomo:NAME.")
    if language == "cvxpy":
        from cvxpy.reductions.solvers.defines import INSTALLED_SOLVERS

        if inner.upper() in INSTALLED_SOLVERS:
            return Cvxpy(inner, **settings)
    else:
        try:
            return Pyomo(inner, **settings)
        except SolverError:
            pass
    close = difflib.get_close_matches(name, available(), n=1, cutoff=0.85)
    raise SolverError(
        f"{language} cannot find a solver called {inner!r}. "
        + "".join(f"Did you mean {match!r}? " for match in close)
        + f"Otherwise install it as {language}'s documentation describes. Usable: {available()}."
    )


def usable() -> dict[str, Backend]:
    """Return the available back ends, without any that is there but does not load."""
    found = {}
    for name in available()[1:]:
        with suppress(SolverError):
            found[name] = get(name)
    return found


def able_to_solve(program: Program) -> list[str]:
    """List the available back ends that can take this program."""
    return [name for name, found in usable().items() if not program.lacks(found.capabilities)]


Backend._able_to_solve = able_to_solve
