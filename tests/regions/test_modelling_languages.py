import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import feasopt as fo

POINTS = np.random.default_rng(0).uniform(0.1, 3, size=(30, 2))


@pytest.mark.parametrize(
    ("write", "kind"),
    [
        (lambda x: np.array([[1, 2], [3, -4]]) @ x <= 5, "linear"),
        (lambda x: cp.quad_form(x - 1, np.array([[2, 1], [1, 3]])) <= 4, "quadric"),
        (lambda x: cp.square(x) <= [4, 9], "quadric"),
        (lambda x: cp.norm(2 * x - 1) <= 3, "quadric"),
        (lambda x: cp.sum(cp.huber(x)) <= 3, "general"),
        (lambda x: cp.norm(x - 1, "inf") <= 1, "linear"),
        (lambda x: cp.norm1(x) <= 3, "linear"),
        (lambda x: 2 * cp.sum_largest(cp.hstack([x, 1]), 2) <= cp.min(x) + 9, "linear"),
        (lambda x: x**1 <= 2, "linear"),
        (lambda x: cp.matrix_frac(x, np.array([[2, 1], [1, 3]])) <= 2, None),
        (lambda x: cp.matrix_frac(np.ones(2), cp.diag(x)) <= 2, "general"),
        (lambda x: cp.log_sum_exp(x) <= cp.Parameter(value=2.0), "general"),
    ],
)
def test_cvxpy_values(write, kind):
    x = cp.Variable(2)
    constraint = write(x)
    region = fo.from_cvxpy(x, [constraint])
    assert x.value is None
    assert kind in (None, region._body.blocks[0].kind)
    for point in POINTS:
        x.value = point
        np.testing.assert_allclose(region.values(point), constraint.expr.value, atol=1e-12)


def test_cvxpy_sign_and_domain():
    x = cp.Variable(2, nonneg=True)
    assert list(fo.from_cvxpy(x, [cp.sum(x) <= 1]).contains([[0.2, 0.2], [-1, 0]])) == [True, False]
    y = cp.Variable()
    assert list(fo.from_cvxpy(y, cp.inv_pos(y) <= 1).contains([[2], [0.5], [-2]])) == [1, 0, 0]


def test_cvxpy_ellipse_with_extreme_axes(solver):
    x = cp.Variable(2)
    region = fo.from_cvxpy(x, [cp.quad_form(x, np.diag([1e-12, 1e6])) <= 1])
    found = fo.oracles.touching_rectangle(region, [1.01e6, 0], [1e4, 1e-5], solver=solver)
    assert found.value == pytest.approx(1, rel=1e-5)


def test_users_own_functions_on_every_solver(solver):
    x, m = cp.Variable(2), pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(-9, None))
    m.two = pyo.Var(initialize=2)
    m.two.fix()
    m.limit = pyo.Constraint(expr=pyo.exp(m.x[0]) + pyo.exp(m.x[1]) <= m.two)
    for region, language in [
        (fo.from_cvxpy(x, [cp.sum(cp.exp(x)) <= 2]), ("cvxpy", "scs", "ecos", "clarabel")),
        (fo.from_pyomo(m, m.x), "pyomo:scip"),
    ]:
        found = fo.oracles.separating_hyperplane(region, [3, 3], 1, solver=solver)
        assert found.value == pytest.approx(18**0.5, rel=1e-5)
        assert found.route.startswith("model") or not solver.startswith(language)
    assert m.x[0].value is None


def test_pyomo_algebra():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(bounds=(0, None)), pyo.Var()
    m.range = pyo.Constraint(expr=(1, m.a + 2 * m.b, 5))
    m.disc = pyo.Constraint(expr=(m.a - 1) ** 2 + m.a * m.b + m.b**2 <= 9)
    a, b = POINTS.T
    g = [1 - a - 2 * b, a + 2 * b - 5, (a - 1) ** 2 + a * b + b**2 - 9, -a]
    np.testing.assert_allclose(fo.from_pyomo(m, [m.a, m.b]).values(POINTS), np.transpose(g))


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda x: cp.norm(x) >= 1, "not convex"),
        (lambda x: cp.sum(x) == 1, "no interior"),
        (lambda x: x <= [1, np.nan], "NaN"),
        (lambda x: x <= [1, -np.inf], "empty"),
        (lambda x: cp.norm(x) <= -np.inf, "empty"),
        (lambda x: cp.norm(x) <= -1, "empty"),
        (lambda x: True, "not a CVXPY inequality"),
    ],
)
def test_cvxpy_refusals(write, message):
    x = cp.Variable(2)
    with pytest.raises(fo.RegionError, match=message):
        fo.from_cvxpy(x, [write(x)])


def test_cvxpy_parameters_are_read_once_and_inf_is_no_limit():
    x, M = cp.Variable(2), cp.Parameter(nonneg=True, value=1.0)
    region = fo.from_cvxpy(x, [cp.sum(cp.huber(x, M)) <= 9, x <= np.inf, cp.norm(x) <= np.inf])
    M.value = 5.0
    assert region.values([3, 0]).tolist() == [2 * 3 - 1 - 9]


def test_a_list_of_scalar_variables_names_the_outputs():
    wait, cost = cp.Variable(name="wait", nonneg=True), cp.Variable(name="cost")
    region = fo.from_cvxpy([wait, cost], [cp.square(wait) + cost <= 9])
    assert region.names == ("wait", "cost") and region.contains({"cost": 5, "wait": 2})
    assert not region.contains({"cost": 5, "wait": -1})


def pyomo_model(write, bounds):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=bounds), pyo.Var()
    m.limit = pyo.Constraint(expr=write(m.x) <= m.y)
    return m


@pytest.mark.parametrize(
    ("write", "bounds", "center"),
    [
        (lambda x: 1 / x, (0.1, 10), [-1, -1]),
        (lambda x: x**3, (0, 10), [3, -1]),
        (abs, (-9, 9), [2, -1]),
    ],
)
@pytest.mark.slow
def test_pyomo_functions_that_are_convex_within_their_bounds(write, bounds, center, solver):
    m, x = pyomo_model(write, bounds), np.linspace(*bounds, 200_001)
    found = fo.oracles.separating_hyperplane(fo.from_pyomo(m, [m.x, m.y]), center, 1, solver=solver)
    assert found.value == pytest.approx(np.hypot(x - center[0], write(x) - center[1]).min(), 1e-5)


@pytest.mark.parametrize(
    "fault", ["Disjunct", "SOS", "Logical", "Complementarity", "fixed", "no value", "not convex"]
)
def test_pyomo_refusals(fault):
    from pyomo import gdp, mpec

    m = pyomo_model(lambda x: x**3, (-5 if fault == "not convex" else 0, 5))
    m.z, m.b, m.p = pyo.Var([0, 1], bounds=(0, 1)), pyo.BooleanVar(), pyo.Param(mutable=True)
    m.part = pyo.Block()
    m.part.added = {
        "Disjunct": lambda: gdp.Disjunction(expr=[[m.x <= 1], [m.x >= 2]]),
        "SOS": lambda: pyo.SOSConstraint(var=m.z, sos=1),
        "Logical": lambda: pyo.LogicalConstraint(expr=~m.b),
        "Complementarity": lambda: mpec.Complementarity(expr=mpec.complements(m.x >= 0, m.y >= 0)),
        "no value": lambda: pyo.Constraint(expr=m.x <= m.p),
    }.get(fault, pyo.Block)()
    m.x.fix(1) if fault == "fixed" else None
    with pytest.raises(fo.RegionError, match=fault):
        fo.from_pyomo(m, [m.x, m.y])
    if fault not in ("fixed", "not convex"):
        m.part.deactivate()
        assert fo.from_pyomo(m, [m.x, m.y]).contains([1, 2])


def test_a_polyhedron_may_be_sparse_and_have_no_limit():
    from scipy.sparse import csr_array

    assert fo.Polyhedron(csr_array(np.eye(2)), [1, np.inf]).constraints == ("x[0] <= 1",)
