"""FiniteBudget against a plain transcription of the Nonlinear paper's §3.3."""

from itertools import product

import numpy as np
import pytest
from scipy import optimize, stats

import feasopt as fo
from replay import told

RADIUS, CAP = 3.0, 2000
BALL = fo.Ball([0, 0, 0], RADIUS)
SIGMA = np.array([1.0, 0.5, 2.0])


def touching(x, sigma):
    """Problem (10), as the t at which the rectangle's nearest point reaches the sphere."""
    return optimize.brentq(
        lambda t: np.linalg.norm(np.maximum(np.abs(x) - t * sigma, 0)) - RADIUS, 0, 100, xtol=1e-14
    )


def pulled_back(x, sigma, t):
    """The fractions tᵏ of Proposition 3.3, for the vertices that are outside."""
    steps = [t * sigma * signs for signs in product((-1, 1), repeat=len(x))]
    return [
        np.roots([d @ d, 2 * x @ d, x @ x - RADIUS**2]).max()
        for d in steps
        if np.linalg.norm(x + d) > RADIUS
    ]


def paper(data, n0, budget, sigma, leftover):
    """One system at a time. Returns the counts and verdicts."""
    n, verdicts, wanted = [n0] * len(data), ["undecided"] * len(data), {}
    alpha = 1 - 0.95 ** (1 / 3)

    def step_1(i):
        x = data[i][: n[i]].mean(axis=0)
        if sigma is None:
            s, z = data[i][: n[i]].std(axis=0, ddof=1), stats.t.ppf(1 - alpha / 2, n[i] - 1)
        else:
            s, z = sigma, stats.norm.ppf(1 - alpha / 2)
        t, inside = z / np.sqrt(n[i]), np.linalg.norm(x) <= RADIUS
        best = t * min(pulled_back(x, s, t), default=np.inf) if inside else touching(x, s)
        if best >= t:
            verdicts[i] = "feasible" if inside else "infeasible"
        elif n[i] < CAP:
            wanted[i] = min(max(1, int(np.ceil((z / best) ** 2 - n[i]))), CAP - n[i])

    for i in range(len(data)):
        step_1(i)
    while wanted and sum(n) < budget:
        i = min(sorted(wanted), key=wanted.get)
        if wanted[i] > budget - sum(n) and not leftover:
            break
        n[i] += min(wanted.pop(i), budget - sum(n))
        step_1(i)
    return n, verdicts


def near_the_sphere(seed):
    rng = np.random.default_rng(seed)
    means = rng.normal(size=(12, 3))
    radii = RADIUS + rng.choice([-1, 1], (12, 1)) * rng.uniform(0.2, 1.5, (12, 1))
    means *= radii / np.linalg.norm(means, axis=1, keepdims=True)
    return means[:, None] + SIGMA * rng.normal(size=(12, CAP, 3))


@pytest.mark.parametrize("leftover", [False, True])
@pytest.mark.parametrize("sigma", [SIGMA, None], ids=["known", "estimated"])
@pytest.mark.parametrize("budget", [200, 700, 1500, 24_000])
def test_it_follows_the_papers_steps(budget, sigma, leftover):
    method = fo.FiniteBudget(n0=10, sigma=sigma, spend_leftover=leftover)
    for seed in range(3 if budget < 2000 else 1):
        data = near_the_sphere(seed)
        result = told(data, BALL, method, budget=budget, max_per_system=CAP)
        n, verdicts = paper(data, 10, budget, sigma, leftover)
        assert result.n.tolist() == n
        assert result.verdicts.tolist() == verdicts
        assert "undecided" in verdicts or budget > 700
        for i in np.flatnonzero(result.verdicts == "undecided"):  # Step 3
            assert result.best_guess[i] == (np.linalg.norm(data[i, : n[i]].mean(axis=0)) <= RADIUS)


def test_a_known_covariance_turns_the_rectangle():
    """With unit variances, the run equals an independent one in the eigenvectors' coordinates."""
    cov = np.array([[1, 0.6, 0.1], [0.6, 1, -0.3], [0.1, -0.3, 1]])
    values, vectors = np.linalg.eigh(cov)
    data = near_the_sphere(0)
    result = told(data, BALL, fo.FiniteBudget(n0=10, cov=cov), budget=900, max_per_system=CAP)
    assert (result.n.tolist(), result.verdicts.tolist()) == paper(
        data @ vectors, 10, 900, np.sqrt(values), False
    )


def test_proposition_2_2_divides_by_the_signed_direction():
    a, b, x, sigma = np.array([2.0, -1.0]), 1.0, np.array([3.0, 1.0]), np.array([1.0, 1.5])
    found = fo.oracles.touching_rectangle(fo.Polyhedron([a], [b]), x, sigma).value
    assert found == pytest.approx((b - a @ x) / (a @ (-np.sign(a) * sigma)))
    assert found != pytest.approx(abs((b - a @ x) / (a @ sigma)))


@pytest.mark.parametrize("t", [2.0, 5.0])
def test_proposition_3_3_gives_a_fraction_of_the_rectangle(t):
    x = np.array([1.0, -0.5, 0.2])
    found = fo.oracles.inscribed_rectangle(BALL, x, SIGMA).value
    assert found == pytest.approx(t * min(pulled_back(x, SIGMA, t)))


def test_equation_8_counts_from_the_current_n():
    """z = 1.96 needs 43 replications at a distance of 0.3, and 62 at 0.25."""
    study = fo.Study(["a"], fo.Box(upper=0), fo.FiniteBudget(n0=10, sigma=1))
    study.tell("a", np.full((10, 1), -0.3))
    assert study.ask() == {"a": 43 - 10}
    study.tell("a", np.full((33, 1), (-0.25 * 43 + 3) / 33))
    assert study.ask() == {"a": 62 - 43}


def test_what_is_left_is_spent_only_on_request():
    data = np.full((1, 100, 1), -0.1)
    for leftover, used in ((False, 10), (True, 100)):
        method = fo.FiniteBudget(n0=10, sigma=1, spend_leftover=leftover)
        result = told(data, fo.Box(upper=0), method, budget=100)
        assert (result.n[0], result.verdicts[0], result.best_guess[0]) == (used, "undecided", True)


def test_repeated_looks_make_the_confidence_nominal():
    """On the boundary, one look would give a verdict 5% of the time."""
    count, method = 4000, fo.FiniteBudget(n0=10, sigma=1)
    result = fo.classify(
        fo.Normal(np.zeros(count)), fo.Box(upper=0), method, max_per_system=500, rng=1
    )
    assert (result.verdicts != "undecided").mean() > 0.05 + 4 * np.sqrt(0.05 * 0.95 / count)
    assert "nominal" in result.guarantee


@pytest.mark.parametrize(
    ("method", "budget", "advice"),
    [
        (fo.FiniteBudget(n0=10), 19, "Raise the budget, or lower n0"),
        (fo.FiniteBudget(n0=1), 100, "give sigma"),
        (fo.FiniteBudget(sigma=1, cov="estimated"), 100, "leave sigma out"),
    ],
)
def test_refusals_come_before_any_replication(method, budget, advice):
    with pytest.raises(fo.InputError, match=advice):
        fo.classify([lambda rng: pytest.fail("simulated")] * 2, BALL, method, budget=budget)


def test_a_clear_system_in_many_outputs_is_not_enumerated():
    calls = []
    region = fo.Convex(lambda x: calls.append(1) or np.abs(x).max() - 9, 16)
    result = fo.classify(fo.Normal(np.zeros((1, 16))), region, fo.FiniteBudget(100), rng=0)
    assert result.verdicts[0] == "feasible" and len(calls) < 2**14
