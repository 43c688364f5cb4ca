import os

import pytest
from hypothesis import settings

import feasopt as fo

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


# These always run. Every other solver repeats their checks, and so is slow or needs a program.
QUICK = ("auto", "scs")
BUILT_IN = ("ecos", "clarabel", "scipy", "cvxpy:clarabel", "pyomo:highs", "pyomo:scip")
# Each of these shares its adapter with one of those, and its solver with another.
TWINS = ("cvxpy:ecos", "cvxpy:scs")
# What a researcher installs: by pip, and as programs. They have the oracles' tests too.
BY_PIP = ("cvxpy:osqp", "cvxpy:cvxopt", "cvxpy:piqp")
PROGRAMS = ("pyomo:ipopt", "pyomo:glpk", "pyomo:cbc")
INSTALLED = fo.solvers.available()


def pytest_generate_tests(metafunc):
    """A test that takes ``solver`` runs on each solver, and ``backend`` on each but "auto"."""
    folder, names = metafunc.definition.path.parent.name, [*QUICK, *BUILT_IN]
    if folder != "oracles":
        names += TWINS
    if folder in ("oracles", "solver_layer"):
        names += [*BY_PIP, *PROGRAMS]
    for argument in {"solver", "backend"} & {*metafunc.fixturenames}:
        marks = metafunc.definition.iter_markers("parametrize")
        if not any(argument in mark.args[0] for mark in marks):
            metafunc.parametrize(argument, [*map(_marked, names[argument == "backend" :])])


def _marked(name):
    marks = [pytest.mark.skipif(name not in INSTALLED, reason=f"{name} is not installed")]
    if name not in QUICK:
        marks.append(pytest.mark.programs if name in PROGRAMS else pytest.mark.slow)
    return pytest.param(name, marks=marks)
