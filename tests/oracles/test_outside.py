"""The convex subproblems, against answers that are known by construction."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import feasopt as fo
from feasopt import oracles
from feasopt.solvers import Capability, Solution, Status
from feasopt_solvers.backends.scipy import Scipy
from geometry import KINDS, check, shape

DISTANCES = {2: oracles.separating_hyperplane, np.inf: oracles.touching_rectangle}


def distances(solver):
    """The hyperplane is a quadratic program, which a solver of linear ones must refuse."""
    if Capability.QUADRATIC in fo.solvers.get(solver).capabilities:
        return DISTANCES
    with pytest.raises(fo.SolverError, match=r"cannot take a quadratic objective"):
        oracles.separating_hyperplane(fo.Box(upper=[0]), [1], 1, solver=solver)
    return {np.inf: oracles.touching_rectangle}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_distances(solver, kind):
    largest = 20 if kind not in ("kinked", "mixed") or solver == "auto" else 6
    for m, spread, distance in [(1, 0, 0.7), (3, 13, 1e-5), (4, 13, 30), (largest, 13, 1e-5)]:
        rng = np.random.default_rng(m)
        made = shape(kind, m, rng, spread)
        for order, oracle in distances(solver).items():
            center, sigma = made.outside(rng, distance, order)
            found = oracle(made.region, center, sigma, solver=solver)
            check(found, distance)
            assert found.exact and found.solver == solver
            assert np.linalg.norm((found.point - center) / sigma, order) == pytest.approx(
                distance, rel=1e-4
            )


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[pytest.mark.slow] * (k == "mixed")) for k in KINDS]
)
@pytest.mark.slow
def test_rectangle_tests_and_minimum(solver, kind):
    rng = np.random.default_rng(1)
    made = shape(kind, 3, rng, spread=13)
    center, sigma = made.outside(rng, 1.0, np.inf)
    t = [0.999, 1.001]
    meets = oracles.rectangle_intersects(made.region, [center] * 2, sigma, t, solver=solver)
    assert list(meets.value) == list(meets.lower) == list(meets.upper) == [False, True]
    lowest = oracles.min_over_rectangle(made.region, [center] * 2, sigma, t, solver=solver)
    assert lowest.lower[0] > 0 > lowest.upper[1]
    np.testing.assert_allclose(
        lowest.lower, lowest.upper, atol=1e-5 * abs(lowest.value).max() * 100
    )


def test_minimum_against_closed_forms(solver):
    rng = np.random.default_rng(2)
    for m in (1, 4, 20):
        for center in (rng.normal(size=m) * 3, rng.uniform(-0.1, 0.1, m)):
            sigma = rng.uniform(0.3, 1, m)
            gap = np.maximum(abs(center) - sigma, 0)
            for region, truth in [
                (fo.Ball(np.zeros(m), 1), np.linalg.norm(gap) - 1),
                (fo.Quadratic(2 * np.eye(m), np.zeros(m), 1), gap @ gap - 1),
                (fo.Box(-np.ones(m), np.ones(m)), gap.max() - 1),
                (fo.Convex(lambda x: abs(x).sum() - 1, m, np.sign), gap.sum() - 1),
            ]:
                check(oracles.min_over_rectangle(region, center, sigma, 1, solver=solver), truth)


def test_minimum_when_rows_differ_in_units(solver):
    region = fo.Box(upper=[1e7, 1e-6])
    found = oracles.min_over_rectangle(region, [1.5e7, 3e-6], [1e7, 1e-6], 1, solver=solver)
    check(found, 1e-6)


def test_hyperplane_separates_and_matches_the_covariance_formula(solver):
    if 2 not in distances(solver):
        pytest.skip("it takes linear programs alone")
    cov, a = np.array([[4, 1.5], [1.5, 1]]), np.array([1.0, -3.0])
    found = oracles.separating_hyperplane(fo.Polyhedron([a], [1]), [9, 1], cov=cov, solver=solver)
    check(found, 5 / np.sqrt(a @ cov @ a))
    np.testing.assert_allclose(found.normal, a / np.sqrt(a @ cov @ a))
    assert found.normal @ [9, 1] - found.offset == pytest.approx(found.value)


@pytest.mark.parametrize(
    "name", ["auto", "scipy", "pyomo:scip", pytest.param("pyomo:ipopt", marks=pytest.mark.programs)]
)
def test_the_printed_nlp_equals_the_qp(name):
    if name not in fo.solvers.available():
        pytest.skip(f"{name} is not installed")
    for m in (1, 3, 8):
        rng = np.random.default_rng(m)
        made = shape("polyhedron", m, rng, 13)
        center, sigma = made.outside(rng, 1e-3, 2)
        found = oracles.separating_hyperplane(made.region, center, sigma, solver=name, form="nlp")
        check(found, 1e-3)


def test_a_conic_solver_refuses_the_nlp():
    with pytest.raises(fo.SolverError, match="Solvers that can: 'scipy'"):
        oracles.separating_hyperplane(fo.Box(upper=[0]), [1], 1, solver="scs", form="nlp")


@pytest.mark.parametrize(
    "region",
    [fo.Box([-1, -1], [1, 1]), fo.Ball([0, 0], 1), fo.Convex(lambda x: x @ x - 1, 2)],
)
@pytest.mark.slow
def test_outputs_that_never_vary(solver, region):
    # A numerical subgradient cannot prove that a slope is exactly zero.
    far = 1e5 if isinstance(region, fo.Convex) else np.inf
    for oracle in distances(solver).values():
        found = oracle(
            region,
            [[3, 0], [3, 2], [3, 0], [0, 0]],
            [[1, 0], [1, 0], [0, 0], [0, 0]],
            solver=solver,
        )
        np.testing.assert_allclose(found.lower[[0, 2, 3]], [2, np.inf, 0], rtol=1e-5)
        assert found.lower[1] >= far and found.upper[1] == np.inf
    first = next(iter(distances(solver).values()))
    line = first(region, [3, -3], cov=np.ones((2, 2)), solver=solver)
    assert line.lower >= far


@pytest.mark.parametrize("kind", ["polyhedron", "cap", "smooth"])
def test_one_iteration_gives_safe_bounds_or_an_error(backend, kind):
    rng = np.random.default_rng(3)
    made, held = shape(kind, 5, rng), fo.solvers.get(backend, max_iterations=1)
    for order, oracle in distances(backend).items():
        try:
            found = oracle(made.region, *made.outside(rng, 2, order), solver=held)
        except fo.SolverError as error:
            assert "Raise its limits" in str(error) or "cannot be passed" in str(error)
        else:
            check(found, 2, rel=1e-5 if found.exact else np.inf)


def test_a_solver_that_lies_is_not_believed():
    class Liar(Scipy):
        def build(self, program):
            found = super().build(program)()
            return lambda: replace(found, x=found.x * 3, duals=np.ones(len(program.b)))

    found = oracles.touching_rectangle(fo.Box(upper=[0, 0]), [2, 1], 1, solver=Liar())
    assert found.lower <= 2 <= found.upper and not found.exact


@given(st.sampled_from(KINDS[:6]), st.integers(1, 7), st.integers(0, 10**6), st.booleans())
@pytest.mark.slow
def test_fast_paths_equal_the_explicit_model(kind, m, seed, correlated):
    rng = np.random.default_rng(seed)
    made = shape(kind, m, rng, spread=6)
    centers = made.point + made.units * rng.normal(size=(6, m)) * 3
    L = (rng.normal(size=(m, m)) * 0.3 + np.eye(m)) * made.units[:, None]
    spread = {"cov": L @ L.T} if correlated else {"sigma": made.units * rng.uniform(0.1, 2, (6, m))}
    for oracle in (*DISTANCES.values(), oracles.min_over_rectangle):
        fast = oracle(made.region, centers, **spread)
        model = oracle(made.region, centers, **spread, solver="cvxpy:clarabel")
        np.testing.assert_allclose(fast.value, model.value, rtol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"center": [1, 2, 3], "sigma": 1}, "has 2 output"),
        ({"center": [1, np.nan], "sigma": 1}, "NaN"),
        ({"center": [1, 2], "sigma": [1, -1]}, "negative"),
        ({"center": [1, 2], "sigma": [1, 1, 1]}, "sigma has shape"),
        ({"center": [1, 2]}, "either sigma"),
        ({"center": [1, 2], "cov": [[1, 2], [2, 1]]}, "not a covariance"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(fo.InputError, match=message):
        oracles.separating_hyperplane(fo.Ball([0, 0], 1), **arguments)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@given(st.integers(2, 9), st.integers(0, 10**6), st.booleans())
def test_a_large_stack_equals_its_points_one_by_one(m, seed, singular):
    rng = np.random.default_rng(seed)
    A = np.round(rng.normal(size=(3 * m, m)) * 2)  # whole numbers give ties and parallel rows
    region = fo.Polyhedron(np.vstack([A, A[:2] * 3]), np.append(np.ones(3 * m), [3, 3]))
    centers, sigma = rng.normal(size=(400, m)) * 3, 10 ** rng.uniform(-2, 1, (400, m))
    sigma[::3, 0] *= not singular
    for oracle in DISTANCES.values():
        stack = oracle(region, centers, sigma)
        alone = [oracle(region, centers[i], sigma[i], solver="scipy").value for i in range(4)]
        np.testing.assert_allclose(stack.value[:4], alone, rtol=1e-5)
        # Where the region is out of reach by a hair, rounding can prove only that it is very far.
        assert (stack.exact | (sigma[:, 0] == 0) & (stack.lower > 1e9)).all()


def test_a_solver_that_fails_on_many_cuts_is_given_their_sum():
    class Fussy(Scipy):
        capabilities = frozenset({Capability.LINEAR, Capability.QUADRATIC})
        most_rows = 1

        def build(self, program):
            if len(program.b) > self.most_rows:
                return lambda: Solution(Status.FAILED, "too many rows")
            return super().build(program)

    rng = np.random.default_rng(0)
    made, fussy = shape("kinked", 4, rng), Fussy()
    center, sigma = made.outside(rng, 2, 2)
    check(oracles.separating_hyperplane(made.region, center, sigma, solver=fussy), 2)
    fussy.most_rows = 0
    with pytest.raises(fo.SolverError, match="too many rows"):
        oracles.separating_hyperplane(made.region, center, sigma, solver=fussy)


@pytest.mark.parametrize("seed", [14, 18, 56])
def test_slopes_differenced_over_a_kink_do_not_keep_the_bounds_apart(seed):
    rng = np.random.default_rng(seed)
    made = shape("kinked", 6, rng, 13)
    found = oracles.separating_hyperplane(made.region, *made.outside(rng, 1e-5, 2))
    check(found, 1e-5)
    assert found.exact
