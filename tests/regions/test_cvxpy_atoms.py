"""Every atom that CVXPY has is taken, with CVXPY's own values, or is refused by a RegionError."""

import itertools

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import partial_optimize

import feasopt as fo

POINTS = np.random.default_rng(0).uniform(0.6, 2.4, size=(15, 2))
ATOMS = sorted(n for n, atom in vars(cp.atoms).items() if callable(atom) and n[0].islower())
A = np.array([[2.0, 1.0], [1.0, 3.0]])
# Each of these needs an argument of its own kind, or has no curvature that makes a convex limit.
UNTRIED = {"perspective", "condition_number", "dist_ratio", "gen_lambda_max", "length", "sign"}
UNTRIED |= {"ceil", "floor", "cumprod", "prod", "eye_minus_inv", "resolvent", "gmatmul"}
UNTRIED |= {"one_minus_pos", "diff_pos", "pf_eigenvalue"}


def calls(atom, x):
    """Yield what the atom makes of each usual list of arguments that it takes."""
    M = cp.bmat([[2 + x[0], x[1] / 2], [x[1] / 2, 1 + x[1]]])
    G = cp.vstack([x, A @ x])
    usual = [(x,), (M,), (x, A), (x, 2), (x, 1), (x, 0.5), (x, A[0]), (A[0], x), (M, 1), (M, A)]
    usual += [(A, M), (x, x[0]), ([x, 2 * x],), ([[x[0], x[1]]],), (x, 1, 2), (G, 0, 1), (x, (2,))]
    usual += [(G, (1, 0)), (M, (2, 1), 0), (M, [2, 1]), ("i->", x), (x[0], (2,))]
    usual += [(cp.abs(x),), (S := cp.symmetric_wrap(M),), (S, A), (S, (2, 1), 1)]
    ways = [(arguments, {}) for arguments in usual]
    for arguments, keywords in [((G,), {"axis": 0}), *ways]:
        try:
            total = cp.sum(atom(*arguments, **keywords))
            if total.variables() and (total.is_convex() or total.is_concave()):
                values = [value_at(total, x, point) for point in POINTS]
                if np.isfinite(values).all():
                    yield (1 if total.is_convex() else -1) * total
        except Exception:
            continue


def value_at(expression, x, point):
    x.value = point
    return float(expression.value)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ATOMS)
def test_each_atom(name):
    x = cp.Variable(2)
    written = list(calls(getattr(cp.atoms, name), x))[:2]
    assert written or name in UNTRIED
    for g in written:
        g = g + cp.sum(x) / 7  # so that no atom is constant on these points
        values = np.array([value_at(g, x, point) for point in POINTS])
        limit = np.sort(values)[7:9].mean()
        region = fo.from_cvxpy(x, [g <= limit])
        assert (region.contains(POINTS) == (values <= limit)).all()


def sealed_discs(x):
    """The disc of radius 2, through each atom that holds a model of its own or is not real."""
    y, s = cp.Variable(2), cp.Variable(nonneg=True)
    within_one = cp.Problem(cp.Minimize(cp.norm(x - y)), [cp.norm(y) <= 1])
    return {
        "perspective": [cp.perspective(cp.sum_squares(x), s) <= 1, s <= 4],
        "suppfunc": [cp.suppfunc(y, [cp.norm(y) <= 1])(x) <= 2],
        "partial_optimize": [partial_optimize(within_one, opt_vars=[y]) <= 1],
        "indicator": [indicator([cp.norm(x) <= 2]) <= 0],
        "axis": [cp.sum_squares(cp.vstack([x, x / 2]).T, axis=0) <= 4],
        "complex": [cp.abs(np.array([1, 1j]) @ x) <= 2],
        "complex form": [cp.quad_form(x, np.array([[1, 0.5j], [-0.5j, 1]])) <= 4],
        "problem": cp.Problem(cp.Maximize(x[0]), [cp.norm(x) <= 2]),
    }


@pytest.mark.parametrize("kind", list(sealed_discs(cp.Variable(2))))
def test_unusual_forms_of_a_disc(kind):
    x = cp.Variable(2)
    region = fo.from_cvxpy(x, sealed_discs(x)[kind])
    assert x.value is None
    assert region.contains([[1.4, -1.4], [-1.42, 1.42]]).tolist() == [True, False]
    assert float(fo.oracles.separating_hyperplane(region, [3, 4], 1)) == pytest.approx(3, 1e-5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("where", "fault"),
    [
        *itertools.product(["stated", "indicator", "partial"], ["FiniteSet", "integer"]),
        ("support", "FiniteSet"),
    ],
)
def test_nothing_discrete_is_relaxed_wherever_it_hides(where, fault):
    x, y, z = cp.Variable(2), cp.Variable(integer=fault == "integer"), cp.Variable(2)
    discrete = [cp.FiniteSet(y, [-2, 2])] if fault == "FiniteSet" else [cp.abs(y) <= 2]
    near = cp.abs(x[0] - y)
    model = {
        "stated": lambda: [*discrete, near <= 0.5],
        "indicator": lambda: [indicator([*discrete, near <= 0.5]) <= 0],
        "partial": lambda: [partial_optimize(cp.Problem(cp.Minimize(near), discrete), [y]) <= 0.5],
        "support": lambda: [cp.suppfunc(z, [*discrete, z == y])(x) <= 1],
    }[where]()
    with pytest.raises(fo.RegionError, match=fault):
        fo.from_cvxpy(x, model)


def test_complex_outputs_are_refused():
    x = cp.Variable(2, complex=True)
    with pytest.raises(fo.RegionError, match="outputs are real"):
        fo.from_cvxpy(x, [cp.norm(x) <= 1])


def test_a_matrix_is_printed_whole_and_a_label_is_not_cut():
    x, rows = cp.Variable(3), np.arange(18).reshape(6, 3) + 0.125
    region = fo.from_cvxpy(x, [cp.log_sum_exp(rows @ x) <= 3])
    (label,), text = region.constraints, str(fo.models.touching_rectangle(region, [1, 1, 1], 1))
    assert "[6×3 numbers]" in label and label.endswith("<= 3.0")
    assert any(str(rows.tolist()) in line and line.endswith("≤ 0") for line in text.splitlines())


@pytest.mark.parametrize("outputs", ["both", "one"])
def test_a_pyomo_range_may_have_variables_at_its_ends(outputs):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var(bounds=(1, None))
    m.between = pyo.Constraint(expr=pyo.inequality(m.y, m.x, 2))
    x, y = POINTS.T
    if outputs == "both":
        found, truth = fo.from_pyomo(m, [m.x, m.y]).contains(POINTS), (y >= 1) & (y <= x) & (x <= 2)
    else:
        found, truth = fo.from_pyomo(m, [m.x]).contains(x[:, None]), (x >= 1) & (x <= 2)
    assert (found == truth).all() and truth.any()


def test_pyomo_sets_that_are_not_intervals_are_refused():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var(within=pyo.RangeSet(-3, -2, 0) | pyo.RangeSet(2, 3, 0))
    m.near = pyo.Constraint(expr=pyo.inequality(-0.5, m.x - m.y, 0.5))
    with pytest.raises(fo.RegionError, match="not convex"):
        fo.from_pyomo(m, [m.x])
    m.y.domain, m.sosno = pyo.UnitInterval, pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.sosno[m.x] = m.sosno[m.y] = 1
    with pytest.raises(fo.RegionError, match="SOS"):
        fo.from_pyomo(m, [m.x])
