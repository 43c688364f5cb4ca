"""LargeDeviations against Proposition 2, with rates from the true generating functions."""

import numpy as np
import pytest
from scipy import optimize

import feasopt as fo

BUDGET = 40_000
SQUARE = (np.eye(2), np.array([0.5, 0.5]))
SLANTED = (np.array([[1.0, 2.0], [2.0, -1.0]]), np.array([1.4, 0.5]))
CASES = {
    "square": (*SQUARE, [[0.2, 0.3], [0.35, 0.1], [0.7, 0.3], [0.65, 0.65], [0.8, 0.7]]),
    "slanted": (*SLANTED, [[0.1, 0.35], [0.1, 0.2], [0.7, 0.6], [0.6, 0.2], [0.3, 0.8]]),
    "rare": (*SQUARE, [[0.25, 0.25], [0.85, 0.85], [0.04, 0.04], [0.95, 0.2]]),
    "a limit beyond the support": (
        np.eye(2),
        np.array([0.5, 3.0]),
        [[0.3, 0.4], [0.1, 0.9], [0.8, 0.5]],
    ),
}


def log_mgf(family, mean, theta):
    if family == "bernoulli":
        return np.logaddexp(np.log1p(-mean), np.log(mean) + theta).sum()
    size = np.abs(theta) + 1e-9
    return (theta * mean + size + np.log(-np.expm1(-2 * size) / (2 * size))).sum()


def true_rate(family, mean, A, b):
    """By duality, the rate of reaching Ax ≤ b is the most that -v·b - log M(-Aᵀv) is for v ≥ 0."""

    def reaching(A, b):
        return -optimize.minimize(
            lambda v: v @ b + log_mgf(family, mean, -A.T @ v),
            0.1 + 0 * b,
            bounds=[(0, 99)] * len(b),
        ).fun

    if (A @ mean > b).any():
        return reaching(A, b)
    return min(reaching(-A[[k]], -b[[k]]) for k in range(len(b)))


def assert_optimal(n, rates):
    """n·I is the same for all, and its estimate has a relative error of about √(2/(n·I))."""
    level = n.sum() / (1 / rates).sum()
    assert level > 200
    np.testing.assert_allclose(n * rates, level, rtol=4 * np.sqrt(2 / level))


@pytest.mark.parametrize("rates", ["empirical", "online"])
@pytest.mark.parametrize("family", ["bernoulli", "uniform"])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_the_shares_reach_proposition_2(case, family, rates):
    A, b, means = CASES[case]
    problem, method = fo.problems.slides(family, means), fo.LargeDeviations(rates=rates)
    result = fo.classify(problem.systems, fo.Polyhedron(A, b), method, budget=BUDGET, rng=1)
    assert result.n.sum() == BUDGET
    assert_optimal(result.n, np.array([true_rate(family, x, A, b) for x in problem.means]))


def test_gaussian_rates_are_half_the_squared_distance_on_a_curved_region():
    systems, method = (
        fo.Normal([[0.7, 0], [0, 1.25], [0.9, 1.2]]),
        fo.LargeDeviations(rates="gaussian"),
    )
    result = fo.classify(systems, fo.Ball([0, 0], 1), method, budget=BUDGET, rng=1)
    assert_optimal(result.n, np.array([0.3, 0.25, 0.5]) ** 2 / 2)


@pytest.mark.parametrize("rates", ["empirical", "online"])
@pytest.mark.slow
def test_an_outlier_after_a_quiet_first_stage_does_not_take_the_budget(rates):
    """θ is first fitted to the faint noise, and is then far too large for the rare jump."""
    means = np.array([[0.02, 0.02], [0.98, 0.3], [0.25, 0.25]])
    systems = [
        fo.Batched(lambda rng, n, p=p: (rng.random((n, 2)) < p) + rng.normal(0, 1e-3, (n, 2)))
        for p in means
    ]
    for seed in range(3):
        method = fo.LargeDeviations(rates=rates)
        result = fo.classify(systems, fo.Polyhedron(*SQUARE), method, budget=BUDGET, rng=seed)
        assert_optimal(result.n, np.array([true_rate("bernoulli", x, *SQUARE) for x in means]))


@pytest.mark.parametrize("rates", ["empirical", "online", "gaussian"])
def test_a_system_that_cannot_cross_gets_a_growing_count_and_a_shrinking_share(rates):
    problem = fo.problems.slides("uniform", [[0.4, 0.2], [2.0, 0.0], [-1.0, -1.0], [2.0, 2.0]])
    method = fo.LargeDeviations(rates=rates)
    few, many = (
        fo.classify(problem.systems, problem.region, method, budget=budget, rng=1).n[1:]
        for budget in (1000, 20_000)
    )
    assert (many > few).all()
    assert (many / 20_000 < few / 1000).all()


@pytest.mark.parametrize("rates", ["empirical", "online", "gaussian"])
def test_a_first_stage_on_the_boundary_does_not_take_the_budget(rates):
    """Both estimated rates start at an extreme: 0 for the first system, ∞ for the second."""
    data = (np.random.default_rng(1).random((2, 10_000, 1)) < [[[0.1]], [[0.3]]]) * 1.0
    data[0, :20, 0], data[1, :20, 0] = np.arange(20) % 2, 0
    study = fo.Study([0, 1], fo.Box(upper=0.5), fo.LargeDeviations(rates=rates), budget=10_000)
    used = [0, 0]
    while not study.done:
        for i, count in study.ask().items():
            study.tell(i, data[i, used[i] : used[i] + count])
            used[i] += count
    assert used[1] > 3 * used[0]  # Proposition 2 gives 5.9 times


@pytest.mark.parametrize("rates", ["empirical", "online"])
def test_units_do_not_matter(rates):
    def counts(unit):
        systems = fo.Normal(np.array(CASES["slanted"][2]) * unit, unit)
        region = fo.Polyhedron(SLANTED[0] / unit, SLANTED[1])
        return fo.classify(systems, region, fo.LargeDeviations(rates=rates), budget=2000, rng=1).n

    assert counts(np.ones(2)).tolist() == counts(np.array([1e-12, 1e12])).tolist()


@pytest.mark.parametrize("rates", ["empirical", "online"])
@pytest.mark.parametrize("family", ["bernoulli", "uniform"])
@pytest.mark.slow
def test_it_misclassifies_less_often_than_equal_allocation(family, rates):
    problem = fo.problems.slides(family, np.tile([0.1, 0.2, 0.43, 0.57, 0.8, 0.9], 150))
    adaptive, equal = (
        fo.classify(problem.systems, problem.region, method, budget=81_000, rng=1).best_guess
        != problem.truth
        for method in (fo.LargeDeviations(rates=rates), fo.EqualAllocation())
    )
    # A sign test on the systems that only one of the two got wrong.
    assert equal.sum() - adaptive.sum() > 2 * np.sqrt((equal != adaptive).sum())


def test_optimal_shares_at_the_extremes():
    assert fo.LargeDeviations.optimal_shares([1, 3, np.inf]) == pytest.approx([0.75, 0.25, 0])
    assert fo.LargeDeviations.optimal_shares([0, 3, 0]) == pytest.approx([0.5, 0, 0.5])


@pytest.mark.parametrize(
    ("rates", "budget", "advice"),
    [
        ("empirical", 99, "Use rates='gaussian'"),
        ("online", 99, "Use rates='gaussian'"),
        ("gaussian", None, "needs budget="),
    ],
)
def test_refusals_come_before_any_replication(rates, budget, advice):
    systems, method = [lambda rng: pytest.fail("simulated")], fo.LargeDeviations(rates=rates)
    with pytest.raises(fo.InputError, match=advice):
        fo.classify(systems, fo.Ball([0, 0], 1), method, budget=budget)
