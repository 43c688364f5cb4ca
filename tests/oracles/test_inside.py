"""What fits inside a region, against brute force over vertices and directions."""

import itertools
import math

import numpy as np
import pytest
import scipy

import feasopt as fo
from feasopt import models, oracles
from geometry import KINDS, check, shape


def leaving(region, center, step):
    """Where a ray leaves the region, by plain bisection."""
    low, high = np.zeros(len(step)), np.full(len(step), 1e3)
    for _ in range(70):
        inside = region.contains(center + (low + high)[:, None] / 2 * step)
        low, high = (
            np.where(inside, (low + high) / 2, low),
            np.where(inside, high, (low + high) / 2),
        )
    return low


def inner(kind, m, depth, seed=0):
    rng = np.random.default_rng(seed)
    made = shape(kind, m, rng, spread=13)
    center = made.point + depth * (made.region._body.anchor - made.point)
    return made.region, center, made.units * rng.uniform(0.3, 1.5, m)


def vertices(m):
    return np.array(list(itertools.product([-1.0, 1.0], repeat=m)))


@pytest.mark.parametrize("kind", KINDS)
def test_rectangles_against_all_vertices(solver, kind):
    for m, depth in [(1, 0.5), (4, 1e-5), (6, 0.8)]:
        region, center, sigma = inner(kind, m, depth)
        found = oracles.inscribed_rectangle(region, center, sigma, solver=solver)
        check(found, leaving(region, center, vertices(m) * sigma).min())
        highest = oracles.max_over_rectangle(region, center, sigma, 0.7, solver=solver)
        check(highest, region.values(center + 0.7 * vertices(m) * sigma).max())
        assert found.exact and highest.exact


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_ellipsoid_against_a_fan_of_rays(solver, kind):
    for depth in (1e-5, 0.6, 1.0):
        region, center, sigma = inner(kind, 2, depth)
        angles, width = np.linspace(0, 2 * np.pi, 60), 0.11
        for _ in range(4):
            reach = leaving(
                region, center, np.column_stack([np.cos(angles), np.sin(angles)]) * sigma
            )
            angles, width = angles[reach.argmin()] + np.linspace(-width, width, 31), width / 15
        check(oracles.inscribed_ellipsoid(region, center, sigma, solver=solver), reach.min())


def test_twenty_outputs(solver):
    rng = np.random.default_rng(0)
    # With a rank-one matrix the maximum is known, yet no shortcut of ours applies.
    a, center, sigma = rng.normal(size=20), rng.normal(size=20) * 0.01, rng.uniform(0.5, 1, 20)
    slab = fo.Quadratic(2 * np.outer(a, a), np.zeros(20), 1)
    room = 1 - abs(a @ center)
    check(oracles.inscribed_rectangle(slab, center, sigma, solver=solver), room / (abs(a) @ sigma))
    check(
        oracles.inscribed_ellipsoid(slab, center, sigma, solver=solver),
        room / np.linalg.norm(a * sigma),
    )
    check(
        oracles.max_over_rectangle(slab, center, sigma, 1, solver=solver),
        (abs(a @ center) + abs(a) @ sigma) ** 2 - 1,
    )


def test_separable_needs_no_enumeration():
    region = fo.Separable([lambda x: math.exp(x) - 2] * 40)
    found = oracles.inscribed_rectangle(region, np.zeros(40), 1)
    check(found, math.log(2))
    assert (found.route, found.exact) == ("separable", True)


@pytest.mark.parametrize("kind", ["ellipsoid", "smooth", "kinked"])
def test_the_heuristic_brackets_the_truth(kind):
    for seed in range(4):
        region, center, sigma = inner(kind, 9, 0.9, seed)
        for oracle in (oracles.inscribed_rectangle, oracles.max_over_rectangle):
            truth = oracle(region, center, sigma, method="enumerate").value
            rough = oracle(region, center, sigma, method="heuristic")
            check(rough, truth, rel=np.inf)
            assert np.isfinite([rough.lower, rough.upper]).all()
            assert not rough.exact or rough.value == pytest.approx(truth, rel=1e-5)


def test_the_binary_program_equals_enumeration():
    pytest.importorskip("pyscipopt")
    region, center, sigma = inner("ellipsoid", 10, 0.9)
    for oracle in (oracles.inscribed_rectangle, oracles.max_over_rectangle):
        found = oracle(region, center, sigma, method="binary", solver="pyomo:scip")
        check(found, oracle(region, center, sigma).value)
        assert found.exact


def test_beyond_enumeration_a_convex_solver_gives_safe_bounds():
    a = np.random.default_rng(0).normal(size=30)
    slab = fo.Quadratic(2 * np.outer(a, a), np.zeros(30), 1)
    found = oracles.max_over_rectangle(slab, np.zeros(30), 1, 1, solver="scs")
    assert found.route == "heuristic"
    check(found, abs(a).sum() ** 2 - 1)


@pytest.mark.parametrize("oracle", [oracles.inscribed_rectangle, oracles.inscribed_ellipsoid])
def test_outside_boundary_and_unbounded(solver, oracle):
    for region in (
        fo.parse_region("x <= 1", names=["x", "y"]),
        fo.Quadratic(np.diag([2, 0]), [0, 0], 1),
        fo.Convex(lambda x: abs(x[0]) - 1, 2),
    ):
        found = oracle(region, [[2, 0], [1, 0], [0, 0]], [[1, 1], [1, 1], [0, 1]], solver=solver)
        np.testing.assert_allclose(found.lower, [0, 0, np.inf], atol=1e-12)


def test_pull_back_is_a_fraction_of_the_rectangle():
    # Nonlinear Prop. 3.3 gives the fraction of the way to a vertex, so t* = t̃ · min tᵏ.
    vertex = np.array([3.0, 3.0])
    share = oracles.convex_zero(lambda s: s**2 * vertex @ vertex - 1, 0, 1, lambda s: 36 * s)
    check(oracles.inscribed_rectangle(fo.Ball([0, 0], 1), [0, 0], 1), 3 * share)
    # Prop. 2.2's denominator takes the worst sign of each term.
    check(oracles.inscribed_rectangle(fo.Polyhedron([[1, -1]], [6]), [0, 0], [1, 2]), 2)


def test_redundant_rows(solver):
    rows = [[1, 0, 1], [0, 1, 1], [1, 0, 1], [0, 7, 7], [0, 0, 0], [0, 0, 3], [1, 1, 2], [1, 2, 9]]
    rows = np.array([*rows, [-1, 1, 5], [1, 1e-3, 1.0009]], dtype=float)
    for units in ([1, 1], [1e-7, 1e6]):
        A, b = rows[:, :2] / units, rows[:, 2]
        kept = oracles.remove_redundant(fo.Polyhedron(A, b), solver=solver)
        np.testing.assert_array_equal(kept.A, A[[0, 1, 8, 9]])
        np.testing.assert_array_equal(kept.b, b[[0, 1, 8, 9]])


def test_a_row_through_a_corner_of_a_square_is_redundant(solver):
    square = fo.parse_region(["0 <= x <= 1", "0 <= y <= 1", "x + y <= 2"])
    for chosen in (solver, fo.solvers.get(solver, polish=False)):
        assert oracles.remove_redundant(square, solver=chosen).constraints == square.constraints[:4]


def test_rows_that_touch_a_cube_are_redundant(solver):
    touching = np.random.default_rng(1).integers(-2, 3, size=(8, 3))
    cube = np.vstack([np.eye(3), -np.eye(3)])
    region = fo.Polyhedron(np.vstack([cube, touching]), [*[1] * 6, *np.abs(touching).sum(axis=1)])
    np.testing.assert_array_equal(oracles.remove_redundant(region, solver=solver).A, cube)


def test_no_row_is_kept_on_a_solvers_word():
    class Lazy(fo.solvers.Backend):
        def build(self, program):
            return lambda: fo.solvers.Solution(fo.solvers.Status.OPTIMAL, "", 0 * program.c)

    region = fo.parse_region(["x <= 1", "y <= 1", "x + y <= 2"])
    assert oracles.remove_redundant(region, solver=Lazy()).constraints == ("x <= 1", "y <= 1")
    assert fo.compare_solvers("remove_redundant", [region], Lazy())["status"].item() == "failed"


def test_redundancy_against_qhull(solver):
    A = np.random.default_rng(0).normal(size=(25, 4))
    facets = np.sort(scipy.spatial.ConvexHull(A).vertices)
    shift = A @ [100, -3, 7, 0]
    kept = oracles.remove_redundant(fo.Polyhedron(A, 1 + shift), solver=solver)
    np.testing.assert_array_equal(kept.A, A[facets])


@pytest.mark.parametrize(
    ("name", "center", "answer"),
    [
        ("separating_hyperplane", [4, 3], lambda v: np.sqrt(2 * v)),
        ("touching_rectangle", [4, 3], float),
        ("inscribed_rectangle", [0.1, 0.9], float),
        ("inscribed_ellipsoid", [0.1, 0.9], float),
    ],
)
def test_public_models_give_the_oracles_answers(name, center, answer):
    region = fo.Ellipsoid([0, 0], [[4, 1], [1, 2]]) & fo.Box(upper=[1.5, None])
    program = getattr(models, name)(region, center, [1, 0.5])
    k = float(program.name.split("k = ")[1])
    value = k * answer(fo.solvers.get("cvxpy:clarabel").solve(program).value)
    assert value == pytest.approx(getattr(oracles, name)(region, center, [1, 0.5]).value, rel=1e-6)
    assert "‖(" in str(program)


def test_the_other_models():
    box, solve = fo.Box(upper=[0, 0]), fo.solvers.get("scipy").solve
    assert solve(models.rectangle_intersects(box, [2, 1], 1, 1.9)).status == "infeasible"
    assert solve(models.rectangle_intersects(box, [2, 1], 1, 2.1)).status == "optimal"
    assert solve(models.min_over_rectangle(box, [2, 1], 1, 1)).value == pytest.approx(1)
    assert solve(models.max_over_rectangle(box, [2, 1], 1, 1, constraint=1)).x[1] == 1
    assert solve(models.remove_redundant(box, 0)).value == pytest.approx(2)
    assert "∈ {0, 1}" in str(models.max_over_rectangle(fo.Ball([0, 0], 1), [0, 0], 1, 1))
    assert "γ" in str(models.separating_hyperplane(box, [2, 1], 1, form="nlp"))
