"""BaturKim against a plain transcription of F_B and F_A, and against the paper's tables."""

import numpy as np
import pytest

import feasopt as fo

EPSILON = 10**-0.5


def paper(draw, epsilon, k, n0, alpha_1, alpha_0=None):
    """One system, whose ``draw(j)`` gives Y - q. Returns its count and verdict."""

    def R(r, a, level, S2):
        eta = ((2 * level) ** (-2 / (n0 - 1)) - 1) / 2
        return max(0, a / 2 * (2 * eta * (n0 - 1) * S2 / a**2 - r))

    s, first = len(epsilon), np.array([draw(j) for j in range(n0)])
    weights = np.array([np.prod(np.delete(epsilon, row)) for row in range(s)])
    S2, aggregated = first.var(axis=0, ddof=1), (first @ weights).var(ddof=1)
    r, total, checked = n0, first.sum(axis=0), set()
    while True:
        if alpha_0 and total @ weights >= R(
            r, epsilon @ weights, 1 - (1 - alpha_0) ** (1 / k), aggregated
        ):
            return r, "infeasible"
        for row in set(range(s)) - checked:
            width = R(r, epsilon[row], 1 - (1 - alpha_1) ** (1 / (k * s)), S2[row])
            if total[row] >= width:
                return r, "infeasible"
            if total[row] <= -width:
                checked.add(row)
        if len(checked) == s:
            return r, "feasible"
        r, total = r + 1, total + draw(r)


def outcomes(result):
    return list(zip(result.n, result.verdicts, strict=True))


@pytest.mark.parametrize("scope", ["all", "each"])
@pytest.mark.parametrize("screening", [None, 0.02])
@pytest.mark.parametrize("form", ["normal", "plain", "batched"])
def test_it_follows_the_papers_steps_on_any_polyhedron(form, screening, scope):
    """The three forms of system look ahead by different amounts, which must not show."""
    A, b = np.array([[1, 0.5], [-1, 0], [0.3, 1]]), np.array([0.2, 0.6, 0.1])
    means, epsilon = np.random.default_rng(1).normal(0, 0.4, (16, 2)), np.array([0.5, 0.3, 0.4])
    systems = {
        "normal": fo.Normal(means, cov=[[1, 0.4], [0.4, 0.8]]),
        "plain": [lambda rng, x=x: rng.normal(x) for x in means],
        "batched": [fo.Batched(lambda rng, n, x=x: rng.normal(x, size=(n, 2))) for x in means],
    }[form]
    method = fo.BaturKim(epsilon, n0=8, screening=screening, scope=scope)
    result = fo.classify(systems, fo.Polyhedron(A, b), method, confidence=0.9, rng=1)
    k = len(means) if scope == "all" else 1
    assert outcomes(result) == [
        paper(
            lambda j, i=i: A @ fo.replicate(systems, i, j, rng=1) - b, epsilon, k, 8, 0.1, screening
        )
        for i in range(len(means))
    ]
    assert set(result.verdicts) == {"feasible", "infeasible"}


def test_a_lower_limit_takes_its_outputs_tolerance():
    systems, region = fo.Normal(np.linspace(-1, 2, 14).reshape(7, 2)), fo.Box([0, -np.inf], [1, 1])

    def g(i, j):
        x, y = fo.replicate(systems, i, j, rng=1)
        return np.array([-x, x - 1, y - 1])

    result = fo.classify(systems, region, fo.BaturKim([0.3, 0.6]), rng=1)
    epsilon = np.array([0.3, 0.3, 0.6])
    assert outcomes(result) == [
        paper(lambda j, i=i: g(i, j), epsilon, 7, 10, 0.05) for i in range(7)
    ]


@pytest.mark.parametrize(
    ("name", "rho", "screening", "replications", "pcd"),
    [
        ("D1", 0.0, None, 71, 0.962),
        ("D1", 0.3, 0.05, 66, 0.930),
        ("D2", -0.15, None, 47, 0.992),
        ("A2", 0.3, None, 60, None),
        ("A2", -0.15, 0.05, 22, None),
        ("U1", 0.0, 0.05, 20, 1.0),
        ("U2", 0.3, None, 22, 1.0),
    ],
)
def test_cells_of_tables_2_and_3(name, rho, screening, replications, pcd):
    """Both sides average 10,000 runs, and the paper rounds."""
    problem = fo.problems.batur_kim(name, rho=rho, copies=10_000)
    method = fo.BaturKim(EPSILON, screening=screening, scope="each")
    result = fo.classify(problem.systems, problem.region, method, rng=1)
    margin = 4 * np.sqrt(2 / 10_000)
    assert result.n.mean() == pytest.approx(replications, abs=0.5 + margin * result.n.std())
    if pcd is not None:
        right = result.best_guess == problem.truth
        assert right.mean() == pytest.approx(pcd, abs=0.0005 + margin * right.std())


def test_screening_survives_weights_whose_products_underflow():
    def run(unit, screening):
        systems, region = fo.Normal(np.full((5, 40), 0.3 * unit), unit), fo.Box(upper=[0] * 40)
        return fo.classify(systems, region, fo.BaturKim(0.3 * unit, screening=screening), rng=1)

    assert outcomes(run(1e-10, 0.05)) == outcomes(run(1.0, 0.05))
    assert run(1e-10, 0.05).n.sum() < run(1e-10, None).n.sum()


def test_screening_is_paid_for_in_the_guarantee():
    result = fo.classify(fo.Normal([1.0]), fo.Box(upper=0), fo.BaturKim(1, screening=0.03), rng=1)
    assert "1 − (α₀ + α₁) = 92%" in result.guarantee


def test_a_sum_of_zero_at_the_triangles_tip_is_feasible():
    result = fo.classify([lambda rng: 0 * rng.random()], fo.Box(upper=0), fo.BaturKim(0.1), rng=1)
    assert outcomes(result) == [(10, "feasible")]


@pytest.mark.parametrize(
    ("region", "tolerance", "advice"),
    [
        (fo.Ball([0, 0], 1), 0.1, "Use Anytime, FiniteBudget or TwoStage"),
        (fo.Box(upper=[0, 0]), [0.1, 0], "use Anytime, which needs none"),
    ],
)
def test_refusals_come_before_any_replication(region, tolerance, advice):
    with pytest.raises(fo.InputError, match=advice):
        fo.classify([lambda rng: pytest.fail("simulated")], region, fo.BaturKim(tolerance))
