import os

import pytest
from hypothesis import settings

import feasopt as fo

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=fo.solvers.available()[1:])
def backend(request):
    return request.param


# Each of these shares its adapter or its solver with one that is always tested.
SLOW = {"clarabel", "cvxpy:ecos", "cvxpy:scs", "pyomo:scip"}


@pytest.fixture(
    params=[
        pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW))
        for name in fo.solvers.available()
    ]
)
def solver(request):
    return request.param
