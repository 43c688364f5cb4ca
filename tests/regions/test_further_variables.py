"""Models with further variables or other cones, against sets whose shape is known."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.spatial import ConvexHull

import feasopt as fo
from feasopt._regions import projection
from margins import at_most

DISTANCES = (
    "separating_hyperplane",
    "touching_rectangle",
    "inscribed_rectangle",
    "inscribed_ellipsoid",
)


def network(m, seed, units=1.0):
    rng = np.random.default_rng(seed)
    can, capacity = np.eye(m, dtype=bool) | (rng.random((m, m)) < 0.3), rng.uniform(5, 15, m)
    x, y = cp.Variable(m), cp.Variable((m, m), nonneg=True)
    flows = [y[~can] == 0, cp.sum(y, axis=1) <= capacity, cp.sum(y, axis=0) >= x / units]
    sets = np.array(list(itertools.product([0, 1], repeat=m))[1:])
    known = fo.Polyhedron(sets / units, (sets @ can.T > 0) @ capacity)
    return (
        fo.from_cvxpy(x, flows),
        known,
        rng.uniform(0, 9, (8, m)) * np.linspace(0.3, 3, 8)[:, None] * units,
    )


def agree(region, known, points, sigma=1.0, oracles=DISTANCES, **options):
    assert (region.contains(points) == known.contains(points)).all()
    for name in oracles:
        found = getattr(fo.oracles, name)(region, points, sigma, **options)
        truth = getattr(fo.oracles, name)(known, points, sigma).value
        np.testing.assert_allclose(found.value, truth, rtol=1e-5, err_msg=name)
        assert (found.lower <= truth * (1 + 1e-6)).all() and (
            found.upper >= truth * (1 - 1e-6)
        ).all()


@pytest.mark.parametrize("m", [2, 3, 4, 5, 6, 9])
def test_networks_agree_with_their_known_facets_in_any_units(m):
    units = np.logspace(-6, 6, m)
    agree(*network(m, m))
    agree(*network(m, m + 10, units), sigma=units)


def test_a_network_whose_facets_are_not_listed(monkeypatch):
    monkeypatch.setattr(projection, "_MOST_ROWS", 0)
    region, known, points = network(5, 1)
    agree(region, known, points, oracles=DISTANCES[:3])
    found, truth = (fo.oracles.inscribed_ellipsoid(r, points, 1).lower for r in (region, known))
    assert (0.9 * truth <= found).all() and (found <= truth * (1 + 1e-6)).all() and truth.any()


def test_a_named_solver_is_given_the_model_with_its_flows(backend):
    region, known, points = network(3, 0)
    agree(
        region,
        known,
        points[-2:],
        oracles=DISTANCES[:2],
        solver=fo.solvers.get(backend, polish=False),
    )
    program = fo.models.touching_rectangle(region, points[-1], 1)
    assert "y8" in str(program)
    value = program.scale * fo.solvers.get(backend).solve(program).value
    assert value == pytest.approx(fo.oracles.touching_rectangle(known, points[-1], 1).value, 1e-5)


def hull():
    points, x, w = np.random.default_rng(0).normal(size=(30, 3)), cp.Variable(3), cp.Variable(30)
    faces = ConvexHull(points).equations
    region = fo.from_cvxpy(x, [x == points.T @ w, w >= 0, cp.sum(w) == 1])
    return region, fo.Polyhedron(faces[:, :-1], -faces[:, -1])


def discs():
    """The disc of radius 2, through each kind of cone."""
    x, y, t = cp.Variable(2), cp.Variable(2), cp.Variable()
    return {
        "second-order": fo.from_cvxpy(x, [cp.norm(x - y) <= 1, cp.quad_form(y, np.eye(2)) <= 1]),
        "semidefinite": fo.from_cvxpy(x, [cp.bmat([[2 + x[0], x[1]], [x[1], 2 - x[0]]]) >> 0]),
        "exponential": fo.from_cvxpy(x, [cp.norm(x) <= t, cp.exp(t) <= np.exp(2)]),
        "power": fo.from_cvxpy(x, [cp.norm(x) <= t, cp.PowCone3D(16, 1, t, 0.25)]),
    }


POINTS = np.array([[0.3, -0.2, 0.1], [-1.0, 1.2, 0.4], [3.0, 4.0, -1.0]])


def test_a_convex_hull():
    agree(*hull(), POINTS)


@pytest.mark.parametrize("kind", ["second-order", "semidefinite", "exponential", "power"])
def test_cones_are_solved_or_refused_by_name(kind, solver):
    region, disc = pickle.loads(pickle.dumps(discs()[kind])), fo.Ball([0, 0], 2)
    program = fo.models.separating_hyperplane(region, [3, 4], 1)
    if solver != "auto" and program.lacks(fo.solvers.get(solver).capabilities):
        with pytest.raises(fo.SolverError, match=r"Solvers that can:.*'clarabel'"):
            fo.oracles.separating_hyperplane(region, [3, 4], 1, solver=solver)
    else:
        oracles = DISTANCES if solver in ("auto", "scs") else DISTANCES[:1]
        agree(region, disc, POINTS[1:, :2], oracles=oracles, solver=solver)


def test_the_other_oracles_and_the_rules():
    region, disc = discs()["semidefinite"], fo.Ball([0, 0], 2)
    for t, meets in ((1.9, False), (2.1, True)):
        assert bool(fo.oracles.rectangle_intersects(region, [4, 0], 1, t)) is meets
        assert (float(fo.oracles.min_over_rectangle(region, [4, 0], 1, t)) < 0) is meets
        assert (float(fo.oracles.max_over_rectangle(region, [0, 0], 0.5**0.5, t)) > 0) is meets
    for rule in ("best-hyperplane", "rectangles"):
        found, truth = (fo.rules.confidence(r, POINTS[:, :2], 0.5, rule) for r in (region, disc))
        assert (found <= truth + 1e-6).all() and found[-1] == pytest.approx(truth[-1])
    assert fo.rules.probability(region, [2, 0], 1, tolerance=0.02).value == pytest.approx(
        0.396, abs=0.03
    )


@pytest.mark.parametrize(
    "method",
    [
        fo.Anytime(),
        fo.Anytime([0.2, 0.1]),
        fo.FiniteBudget(),
        fo.TwoStage(),
        fo.LargeDeviations(rates="gaussian"),
    ],
    ids=repr,
)
def test_general_procedures(method):
    systems = fo.Normal([[0.5, 0.5], [3, 2]], 0.5)
    assert fo.classify(systems, discs()["exponential"], method, budget=100, rng=0).feasible == [0]


def test_a_tolerance_is_per_output_even_at_a_sharp_corner():
    x, w = cp.Variable(2), cp.Variable(3, nonneg=True)
    spike = [x == np.array([[0, -100, -100], [0, 1, -1]]) @ w, cp.sum(w) == 1]
    region = fo.from_cvxpy(x, spike, names=["a", "b"]) & fo.Box(lower={"c": -9})
    systems = fo.Normal([[0.5001, 0, 0]] * 100 + [[0, 0, 0]], [0.5, 0.1, 1])
    method = fo.Anytime({"a": 0.5, "b": 0.1}, scope="each")
    verdicts = fo.classify(systems, region, method, max_per_system=400, rng=0).verdicts
    at_most(np.mean(verdicts[:-1] == "feasible"), 0.05, 100)
    assert verdicts[-1] != "undecided" and len(region.constraints) == 2 == len(
        region.values([0, 0, 0])
    )


def test_pyomo_with_flows_and_curves():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([0, 1]), pyo.Var([0, 1], bounds=(0, None))
    m.serve = pyo.Constraint([0, 1], rule=lambda m, j: m.x[j] <= m.y[j])
    m.total = pyo.Constraint(expr=m.y[0] + 2 * m.y[1] == 2)
    agree(fo.from_pyomo(m, m.x), fo.Polyhedron([[1, 0], [0, 1], [1, 2]], [2, 1, 2]), POINTS[:, :2])
    m.total.deactivate()
    m.disc = pyo.Constraint(expr=pyo.exp(pyo.sqrt(m.y[0] ** 2 + m.y[1] ** 2)) <= np.exp(2))
    assert float(
        fo.oracles.separating_hyperplane(fo.from_pyomo(m, m.x), [3, 4], 1)
    ) == pytest.approx(3, 1e-5)
    m.bad = pyo.Constraint(expr=m.y[0] * m.y[1] <= 1)
    with pytest.raises(fo.RegionError, match="bad is not convex"):
        fo.from_pyomo(m, m.x)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda x, y: [x[0] == y, x[1] == 2 * y], "no interior"),
        (lambda x, y: [x <= y, y <= 0, x >= 1], "empty"),
        (lambda x, y: [x <= y], "no constraint"),
        (lambda x, y: [x <= cp.Variable(integer=True)], "integer"),
    ],
)
def test_refusals(write, message):
    x = cp.Variable(2)
    with pytest.raises(fo.RegionError, match=message):
        fo.from_cvxpy(x, write(x, cp.Variable()))
