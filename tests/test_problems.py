"""Each problem's stated truth, against its own simulator and its source's description."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import feasopt as fo

PROBLEMS = {
    "inventory": fo.problems.inventory,
    "batur_kim": lambda: fo.problems.batur_kim(rho=0.3, sigma=[1, 2, 3, 4, 5]),
    "linear": lambda: fo.problems.linear(-1, 10, 10, rho=0.7, count=20, rng=1),
    "sphere": lambda: fo.problems.sphere(1),
    "lee": lambda: fo.problems.lee(variances="increasing"),
    "bernoulli": fo.problems.slides,
    "uniform": lambda: fo.problems.slides("uniform"),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_simulators_have_the_stated_means_and_deviations(name):
    problem, n = PROBLEMS[name](), 2000
    budget = n * len(problem.means)
    result = fo.classify(
        problem.systems, problem.region, fo.EqualAllocation(), budget=budget, rng=1
    )
    # 4.5 standard errors cover all of a few hundred means; a rare event may also go unseen.
    assert (np.abs(result.means - problem.means) <= 4.5 * result.stderr + 0.1 / n).all()
    if problem.sigma is not None:
        np.testing.assert_allclose(result.stderr * n**0.5, problem.sigma, rtol=4.5 / (2 * n) ** 0.5)


def test_the_inventory_truth_matches_a_period_by_period_simulation():
    rng, runs = np.random.default_rng(1), []
    for demands in rng.poisson(25, (4000, 30)).tolist():
        level, short, cost = 50, 0, 0
        for demand in demands:
            if level < 24:
                level, cost = 50, cost + 32 + 3 * (50 - level)
            level -= demand
            short, cost = short + (level < 0), cost + max(level, -5 * level)
        runs.append((short / 30, cost / 30))
    problem = fo.problems.inventory()
    truth = problem.means[list(problem.systems).index("s=24,S=50")]
    assert (np.abs(np.mean(runs, axis=0) - truth) <= 4 * stats.sem(runs)).all()
    assert (len(problem.truth), problem.truth.sum()) == (77, 33)


def test_batur_and_kims_table_1():
    table = [
        [-1, -1, -1, -1, -1],
        [-1, -2, -3, -4, -5],
        [-10, -10, -10, -10, -10],
        [-2, -2, -0.5, -0.5, -0.5],
        [0, 0, 0, 0, 0],
        [0.5, 0.5, 0.5, 0.5, 0.5],
        [-2, -2, 1, 1, 1],
        [1, 1, 1, 1, 1],
        [1, 2, 3, 4, 5],
    ]
    problem = fo.problems.batur_kim(copies=2)
    np.testing.assert_allclose(problem.means * np.sqrt(10), table * 2)


def test_two_outputs_keep_a1_acceptable_and_u1_unacceptable():
    problem = fo.problems.batur_kim(["A1", "U1"], m=2, epsilon=1)
    assert problem.means.tolist() == [[-2, -0.5], [-2, 1]]


def test_correlated_problems_have_that_correlation():
    problem = fo.problems.linear(rho=0.7, sigma=10, count=1, rng=1)
    rows = np.array([fo.replicate(problem.systems, 0, j, rng=1) for j in range(1000)])
    assert np.corrcoef(rows.T)[0, 1] == pytest.approx(0.7, abs=4 * (1 - 0.7**2) / np.sqrt(1000))


@pytest.mark.parametrize("confidence", [0.8, 0.99])
def test_the_sphere_problem_has_five_systems_on_each_side(confidence):
    z = stats.norm.isf((1 - confidence**0.25) / 2)
    for seed in range(20):
        problem = fo.problems.sphere(seed, confidence=confidence)
        assert problem.truth.tolist() == [True] * 5 + [False] * 5
        assert 40 * 33 <= problem.budget <= 40 * 66
        # Undoing the shift with n = 100 overshoots the surface, and with n = 200 falls short.
        sign = np.where(problem.truth, 1, -1)[:, None]
        for n, crossed in ((100, True), (200, False)):
            back = problem.means + sign * z * problem.sigma / np.sqrt(n)
            assert ((problem.region.contains(back) != problem.truth) == crossed).all()


def test_lees_problem_has_no_mean_on_the_limit():
    assert fo.problems.lee(4, 0.2).means.ravel() == pytest.approx([-0.3, -0.1, 0.1, 0.3])


def test_the_slides_rates():
    def bernoulli(p):
        return stats.entropy([0.5, 0.5], [p, 1 - p])

    def uniform(p):
        def log_mgf(theta):
            return np.log(integrate.quad(lambda x: np.exp(theta * (x - 0.5)) / 2, p - 1, p + 1)[0])

        return -optimize.minimize_scalar(log_mgf).fun

    for family, rate in (("bernoulli", bernoulli), ("uniform", uniform)):
        found = fo.problems.slides(family, [[0.2, 0.4], [0.7, 0.1], [0.6, 0.9]]).rates
        assert found == pytest.approx([rate(0.4), rate(0.7), rate(0.6) + rate(0.9)], rel=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_limit_beyond_the_support_has_an_infinite_rate():
    rates = fo.problems.slides("uniform", [[-1, -1], [2, 0], [0.7, -1], [0.7, 0]]).rates
    assert rates.tolist() == [np.inf, np.inf, rates[3], rates[3]]
    with pytest.raises(fo.InputError, match="between 0 and 1"):
        fo.problems.slides("bernoulli", [[2, 0]])
