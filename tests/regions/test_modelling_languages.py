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
        (lambda x: cp.norm(x - 1, "inf") <= 1, "general"),
        (lambda x: cp.log_sum_exp(x) <= cp.Parameter(value=2.0), "general"),
    ],
)
def test_cvxpy_values(write, kind):
    x = cp.Variable(2)
    constraint = write(x)
    region = fo.from_cvxpy(x, [constraint])
    assert x.value is None
    assert region._body.blocks[0].kind == kind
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
        (fo.from_cvxpy(x, [cp.sum(cp.exp(x)) <= 2]), "cvxpy"),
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
    with pytest.raises(fo.RegionError, match="not an output"):
        fo.from_pyomo(m, [m.a])


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda x: cp.norm(x) >= 1, "not convex"),
        (lambda x: cp.sum(x) == 1, "no interior"),
        (lambda x: x <= cp.Variable(), "other than x"),
        (lambda x: cp.norm(x) <= -1, "empty"),
        (lambda x: True, "not a CVXPY inequality"),
    ],
)
def test_cvxpy_refusals(write, message):
    x = cp.Variable(2)
    with pytest.raises(fo.RegionError, match=message):
        fo.from_cvxpy(x, [write(x)])
