"""TwoStage against the Linear paper's formulas in matrix form, trying every Δn in turn."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import feasopt as fo
from replay import told

BETA, N0, CAP = 0.05, 6, 300
Z = stats.norm.isf((1 - (1 - BETA) ** (1 / 2)) / 2)
A, B = np.array([[1.0, 0.5], [-0.4, 1.0], [-1.0, -2.0]]), np.array([1.0, 1.0, 3.0])
RADIUS = 1.5
REGIONS = {
    # The last two rows are redundant, so the union bound must count three.
    "triangle": fo.Polyhedron([*A, 2 * A[0], [1, 0]], [*B, 2 * B[0], 50]),
    "disc": fo.Ball([0, 0], RADIUS),
    "quadrant": fo.Box(upper=[0, 0]),
}
SIGMA = np.array([1.0, 2.0])
COV = np.array([[1.0, -1.2], [-1.2, 4.0]])
PRIOR = {"prior_mean": np.array([0.5, -0.5]), "prior_sigma": np.array([0.3, 2.0])}


def inside(shape, x):
    return {"triangle": (A @ x <= B).all(), "disc": x @ x <= RADIUS**2, "quadrant": max(x) <= 0}[
        shape
    ]


def nearest(points, x, V):
    """The least Mahalanobis distance to some points, for each covariance in V."""
    d = np.array(points) - x
    squares = np.linalg.inv(V).reshape(-1, 4) @ (d[:, :, None] * d[:, None]).reshape(-1, 4).T
    return np.sqrt(squares.min(axis=1))


def decides(shape, rule, x, V):
    """Whether the rule classifies a normal centred at x, for each covariance in V."""
    within, sd = inside(shape, x), np.sqrt(np.diagonal(V, axis1=1, axis2=2))
    if shape == "quadrant":
        p = ndtr(-x / sd).prod(axis=1)
        return p >= 1 - BETA if within else p <= BETA
    if shape == "disc" and rule == "rectangles":
        if within:
            return np.linalg.norm(np.abs(x) + Z * sd, axis=1) <= RADIUS
        return np.linalg.norm(np.maximum(np.abs(x) - Z * sd, 0), axis=1) >= RADIUS
    if shape == "disc":
        angles = np.linspace(0, 2 * np.pi, 8000)
        s = nearest(RADIUS * np.c_[np.cos(angles), np.sin(angles)], x, V)
        return stats.chi2.sf(s**2, 2) <= BETA if within else ndtr(s) >= 1 - BETA
    g, variance = A @ x - B, np.einsum("km,dmn,kn->dk", A, V, A)
    s = g / np.sqrt(variance)
    if within and rule == "rectangles-inside":
        return (-g / (sd @ np.abs(A).T)).min(axis=1) >= Z  # Proposition 3.1
    if within:
        return ndtr(s).max(axis=1) <= BETA / 3  # (13)
    if rule != "best-hyperplane":
        return ndtr(s).max(axis=1) >= 1 - BETA  # (7)
    # The nearest point of a triangle is a vertex, or the foot of a projection on a side.
    feet = x - np.einsum("dmn,kn->dkm", V, A) * (g / variance)[:, :, None]
    on_side = np.where((feet @ A.T <= B + 1e-9).all(axis=2), np.abs(s), np.inf).min(axis=1)
    vertices = [np.linalg.solve(A[[*pair]], B[[*pair]]) for pair in combinations(range(3), 2)]
    return ndtr(np.minimum(on_side, nearest(vertices, x, V))) >= 1 - BETA


def covariance(rows, method):
    if method.sigma is not None:
        return np.diag(method.sigma**2)
    if not isinstance(method.cov, str):
        return method.cov
    S = np.cov(rows.T)
    kept = 0 if method.cov == "diagonal" else 1 - (2 / (len(rows) + 1)) ** 2
    return S * np.where(np.eye(2), 1, kept)


def paper(rows, shape, method):
    """Steps 0 to 4 for one system. Returns its count, verdict and best guess."""
    n, flat = N0, method.prior_mean is None
    precision = np.zeros((2, 2)) if flat else np.diag(method.prior_sigma**-2.0)
    pull = 0 if flat else precision @ method.prior_mean
    for stage in range(1, method.stages + 1):
        cov = covariance(rows[:n], method)
        inverse = np.linalg.inv(cov)
        P = np.linalg.inv(precision + n * inverse)  # (3)
        x = P @ (pull + inverse @ rows[:n].sum(axis=0))  # (2)
        if decides(shape, method.rule, x, P[None])[0]:
            return n, "feasible" if inside(shape, x) else "infeasible", inside(shape, x)
        if stage == method.stages or n == CAP:
            return n, "undecided", inside(shape, x)
        more = np.arange(1, CAP - n + 1)[:, None, None]
        V = np.linalg.inv(precision + (n + more) * inverse)
        if method.sizing == "bayes":  # The mean moves by Δn independent draws of variance (16).
            V = V + more * V @ inverse @ (cov + P) @ inverse @ V
        if method.sizing == "closed-form":  # Every side must shrink as much as all together would.
            V = P * (np.diagonal(V, axis1=1, axis2=2) / np.diag(P)).max(axis=1)[:, None, None]
        enough = decides(shape, method.rule, x, V)
        n += enough.argmax() + 1 if enough.any() else CAP - n
    raise AssertionError


INDEPENDENT = {"known": {"sigma": SIGMA}, "variances": {"cov": "diagonal"}}
ANY = INDEPENDENT | {"correlated": {"cov": COV}, "estimated": {"cov": "estimated"}}
CASES = [
    pytest.param(shape, rule, sizing, spread, id=f"{shape}-{rule}-{sizing}-{label}")
    for shape, rule, sizings, spreads in [
        ("triangle", "hyperplanes", ("bayes", "fixed-mean"), ANY),
        ("triangle", "best-hyperplane", ("bayes", "fixed-mean"), ANY),
        ("triangle", "rectangles-inside", ("fixed-mean", "closed-form"), INDEPENDENT),
        ("disc", "best-hyperplane", ("bayes", "fixed-mean"), {"correlated": {"cov": COV}}),
        ("disc", "rectangles", ("fixed-mean", "closed-form"), INDEPENDENT),
        ("quadrant", "exact", ("bayes", "fixed-mean"), INDEPENDENT),
    ]
    for sizing in sizings
    for label, spread in spreads.items()
]


@pytest.mark.parametrize(
    ("prior", "stages"), [({}, 2), (PRIOR, 2), (PRIOR, 4)], ids=["flat", "prior", "stages"]
)
@pytest.mark.parametrize(("shape", "rule", "sizing", "spread"), CASES)
@pytest.mark.slow
def test_each_stage_is_the_least_that_would_decide(shape, rule, sizing, spread, prior, stages):
    rng, r = np.random.default_rng(1), 80 if shape == "quadrant" else 30
    data = rng.normal(0, 1.2, (r, 1, 2)) + rng.multivariate_normal([0, 0], COV, (r, CAP))
    method = fo.TwoStage(rule, sizing, N0, stages=stages, **spread, **prior)
    result = told(data, REGIONS[shape], method, max_per_system=CAP)
    expected = [paper(rows, shape, method) for rows in data]
    assert list(zip(result.n, result.verdicts, result.best_guess, strict=True)) == expected
    assert ((result.n > N0) & (result.n < CAP)).sum() >= 5


def asked(method, region, mean):
    study = fo.Study(["a"], region, method)
    study.tell("a", np.tile(mean, (method.n0, 1)))
    return study.ask().get("a", 0)


def test_a_rectangle_takes_the_mth_root_of_the_confidence():
    z = stats.norm.isf((1 - 0.95 ** (1 / 4)) / 2)
    found = fo.rules.confidence(fo.Box(upper=[0] * 4), [-z] * 4, [1] * 4, "rectangles")
    assert found == pytest.approx(0.95)


def test_problem_6_is_the_mahalanobis_distance():
    x, region = np.array([1.5, 4.0]), fo.Polyhedron(A, B)
    distance = nearest([np.linalg.solve(A[:2], B[:2])], x, np.diag(SIGMA**2)[None])[0]
    for form in ("qp", "nlp"):
        found = fo.oracles.separating_hyperplane(region, x, SIGMA, form=form, solver="scipy")
        assert found.value == pytest.approx(distance, rel=1e-5)


def test_equation_17_gains_nothing_from_one_replication():
    mean, region = [0.999 * stats.norm.isf(BETA) / np.sqrt(10)], fo.Box(upper=0)
    assert asked(fo.TwoStage("hyperplanes", "fixed-mean", 10, sigma=1), region, mean) == 1
    assert asked(fo.TwoStage("hyperplanes", "bayes", 10, sigma=1), region, mean) == 2


def test_equation_25_has_the_sampling_variance_over_the_priors():
    method = fo.TwoStage("rectangles", "closed-form", 10, prior_mean=-0.2, prior_sigma=0.5, sigma=2)
    variance = 1 / (1 / 0.25 + 10 / 4)
    ratio = stats.norm.isf(BETA / 2) ** 2 * variance / 0.2**2
    assert 10 + asked(method, fo.Box(upper=0), [-0.2]) == np.ceil(
        (ratio - 1) * 4 / 0.25 + ratio * 10
    )


def test_inside_the_hardest_row_sets_the_size():
    method = fo.TwoStage("hyperplanes", "fixed-mean", 10, sigma=1)
    needed = np.ceil((stats.norm.ppf(BETA / 2) / 0.1) ** 2)
    assert 10 + asked(method, REGIONS["quadrant"], [-0.1, -0.4]) == needed


@pytest.mark.parametrize("rule", ["hyperplanes", "best-hyperplane"])
def test_a_posterior_confidence_is_not_an_error_rate(rule):
    """At an orthant's corner, the squared distance is a binomial mixture of χ²."""
    count, k = 10_000, np.arange(1, 6)
    mixture = stats.binom.pmf(k, 5, 0.5) @ stats.chi2.sf(stats.norm.isf(BETA) ** 2, k)
    rate = 1 - 0.95**5 if rule == "hyperplanes" else mixture
    method = fo.TwoStage(rule, n0=1, sigma=1, stages=1)
    result = fo.classify(fo.Normal(np.zeros((count, 5))), fo.Box(upper=[0] * 5), method, rng=1)
    error = np.sqrt(rate * (1 - rate) / count)
    assert (result.verdicts == "infeasible").mean() == pytest.approx(rate, abs=4 * error)
    assert "not a frequentist error rate" in result.guarantee


def test_fewer_replications_than_outputs_leave_no_direction_certain():
    """Three points lie in a plane, so their plain covariance would decide across it."""
    rows = np.random.default_rng(1).normal(size=(3, 5))
    rows -= rows.mean(axis=0)
    across = np.linalg.svd(rows)[2][-1]
    method = fo.TwoStage(n0=3, stages=1)
    assert told([rows], fo.Polyhedron([across], [0.01]), method).verdicts[0] == "undecided"


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"rule": "rectangles", "sizing": "bayes"}, "'fixed-mean' or 'closed-form'"),
        ({"rule": "exact", "sizing": "closed-form"}, "'bayes' or 'fixed-mean'"),
        ({"rule": "hyperplanes"}, "Use 'best-hyperplane', 'rectangles' or 'exact'"),
        ({"rule": "rectangles-inside"}, "Use 'best-hyperplane', 'rectangles' or 'exact'"),
        ({"prior_mean": 0}, "both prior_mean and prior_sigma"),
        ({"n0": 1}, "give sigma"),
    ],
)
def test_refusals_come_before_any_replication(settings, advice):
    with pytest.raises(fo.InputError, match=advice):
        fo.classify(
            [lambda rng: pytest.fail("simulated")], REGIONS["disc"], fo.TwoStage(**settings)
        )


@pytest.mark.parametrize("cov", [[[2.0, 0], [0, 0.5]], [[2.0, -0.6], [-0.6, 0.5]]])
def test_a_correlated_prior_gives_the_conjugate_posterior(cov):
    from feasopt._procedures.papers.posterior import Prior
    from feasopt._procedures.papers.spread import Spread

    prior_mean, prior_cov = np.array([1.0, -2.0]), np.array([[1, 1.4], [1.4, 4]])
    method = fo.TwoStage(n0=3, prior_mean=prior_mean, prior_cov=prior_cov, cov=cov, stages=1)
    study, rows = fo.Study(["a"], fo.Box(upper=[0, 0]), method), np.array([[0, 1], [2, 5], [1, 0]])
    study.tell("a", rows)
    run = study._run
    axes = Spread(run, None, cov, default="estimated").axes(run.systems)
    frame = Prior(run, prior_mean, None, prior_cov).updated(run.systems, axes).frame()
    expected = np.linalg.inv(np.linalg.inv(prior_cov) + 3 * np.linalg.inv(cov))
    pulls = np.linalg.solve(prior_cov, prior_mean) + np.linalg.solve(cov, rows.sum(axis=0))
    np.testing.assert_allclose(frame.center[0], expected @ pulls)
    np.testing.assert_allclose(frame.matrix[0] @ frame.matrix[0].T, expected)


def test_a_prior_covariance_is_checked():
    with pytest.raises(fo.InputError, match="in its place"):
        fo.TwoStage(prior_mean=0, prior_sigma=1, prior_cov=np.eye(2))
    with pytest.raises(fo.InputError, match="positive definite"):
        method = fo.TwoStage(prior_mean=0, prior_cov=np.ones((2, 2)))
        fo.classify(fo.Normal([[0, 0]]), fo.Box(upper=[0, 0]), method)


@pytest.mark.parametrize(("name", "printed"), [("D1", 153), ("D3", 21), ("U2", 19)])
def test_figure_6_of_the_linear_paper_has_batur_kim_on_five_outputs(name, printed):
    problem, level = fo.problems.batur_kim(name, copies=1000), 0.05 / 54
    method = fo.BaturKim(problem.tolerance, 10, scope="each", screening=level)
    n = fo.classify(problem.systems, problem.region, method, confidence=1 - 5 * level, rng=1).n
    assert abs(n.mean() - printed) <= 0.5 + 3 * n.std() / np.sqrt(1000)
