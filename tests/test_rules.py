import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import feasopt as fo
from feasopt.rules import confidence, probability
from geometry import KINDS, shape

Phi = special.ndtr
LINEAR_ONLY = ["hyperplanes", "rectangles-inside"]
GENERAL = ["best-hyperplane", "rectangles"]
RULES = [*LINEAR_ONLY, *GENERAL, "exact"]
QUADRANT = fo.Box(upper=[0, 0])
TRIANGLE = fo.Polyhedron([[-1, 0], [0, -1], [1, 1]], [0, 0, 8])
ELLIPSE = fo.Ellipsoid([0, 0], [[25, 0], [0, 9]])
# Each region with its range of x, and its range of y at each x.
SLICED = {
    "triangle": (TRIANGLE, (0, 8), lambda x: (0, 8 - x)),
    "ellipse": (ELLIPSE, (-5, 5), lambda x: np.array([-3, 3]) * np.sqrt(1 - x**2 / 25)),
    "parabola": (fo.parse_region("x^2 - y <= 0"), (-9, 9), lambda x: (x**2, np.inf)),
    "wedge": (fo.Polyhedron([[1, -1], [-2, -1]], [0, 0]), (-9, 9), lambda x: (max(x, -2 * x), 99)),
    "callable": (
        fo.Convex(lambda x: np.cosh(x[0]) - x[1], 2),
        (-9, 9),
        lambda x: (np.cosh(x), 1e9),
    ),
}


def quadrature(kind, mean, cov):
    """Integrate over x the conditional probability of y."""
    _, ends, chord = SLICED[kind]
    (a, b), (_, c) = cov

    def density(x):
        low, high = (np.array(chord(x)) - mean[1] - b / a * (x - mean[0])) / np.sqrt(c - b**2 / a)
        return np.exp(-((x - mean[0]) ** 2) / (2 * a)) * (Phi(high) - Phi(low))

    return integrate.quad(density, *ends, epsabs=1e-9, limit=200)[0] / np.sqrt(2 * np.pi * a)


@pytest.mark.parametrize(
    ("rule", "outside", "inside"),
    [
        ("hyperplanes", Phi(2), 1 - 2 * Phi(-1.5)),
        ("best-hyperplane", Phi(2.5), 1 - 2 * Phi(-1.5)),
        ("rectangles", (2 * Phi(2) - 1) ** 2, (2 * Phi(1.5) - 1) ** 2),
        ("rectangles-inside", Phi(2), (2 * Phi(1.5) - 1) ** 2),
        ("exact", 1 - Phi(-1.5) * Phi(-2), Phi(1.5) * Phi(2)),
    ],
)
def test_each_rule_at_a_corner(rule, outside, inside):
    found = confidence(QUADRANT, [[3, 1], [-3, -1]], [2, 0.5], rule)
    assert found == pytest.approx([outside, inside], abs=1e-6)
    assert confidence(QUADRANT, [3, 1], [2, 0.5], rule) == pytest.approx(outside, abs=1e-6)


def test_rules_on_a_ball(solver):
    ball, means = fo.Ball([0, 0, 0], 5), [[0, 2, 0], [0, 0, 7]]
    best = confidence(ball, means, 1, "best-hyperplane", solver)
    assert best == pytest.approx([stats.chi2.cdf(9, 3), Phi(2)], abs=1e-4)
    t = optimize.brentq(lambda t: (2 + t) ** 2 + 2 * t**2 - 25, 0, 5)
    rectangles = confidence(ball, means, 1, "rectangles", solver)
    assert rectangles == pytest.approx((2 * Phi([t, 2]) - 1) ** 3, abs=1e-4)


def test_redundant_rows_cost_the_union_bound_nothing():
    padded = fo.Polyhedron([[1, 0], [0, 1], [2, 0], [1, 1]], [0, 0, 0, 1])
    assert confidence(padded, [-2, -3], 1, "hyperplanes") == pytest.approx(1 - 2 * Phi(-2))


@pytest.mark.parametrize("rho", [-0.9, 0.3, 0.99])
def test_correlated_orthants_match_sheppards_formula(rho):
    found = probability(QUADRANT, [0, 0], cov=[[4, 6 * rho], [6 * rho, 9]])
    assert abs(found.value - (0.25 + np.arcsin(rho) / (2 * np.pi))) <= found.error <= 2e-4


@pytest.mark.parametrize("m", [3, 8])
def test_orthant_with_correlation_one_half(m):
    found = probability(fo.Box(upper=[0] * m), [0] * m, cov=(1 + np.eye(m)) / 2)
    assert abs(found.value - 1 / (m + 1)) <= found.error <= 2e-4


def test_half_space_slab_and_ball():
    cov, sd = [[2, 1], [1, 3]], np.sqrt(2 + 4 * 1 + 4 * 3)
    half, slab = fo.Polyhedron([[1, 2]], [4]), fo.Polyhedron([[1, 2], [-2, -4]], [4, 2])
    assert probability(half, [1, 0], cov=cov).value == pytest.approx(Phi(3 / sd))
    assert probability(slab, [1, 0], cov=cov).value == pytest.approx(Phi(3 / sd) - Phi(-2 / sd))
    ball = probability(fo.Ball([1, 1, 1], 4), [1, 1, 4], 2)
    assert (ball.value, ball.error) == (pytest.approx(stats.ncx2.cdf(4, 3, 2.25)), 0)


@pytest.mark.parametrize("kind", SLICED)
def test_error_estimates_cover_the_quadrature(kind):
    rng, misses = np.random.default_rng(0), []
    for _ in range(6 if kind == "callable" else 20):
        mean, root = rng.uniform(-1, 4, 2), rng.normal(size=(2, 2))
        cov = root @ root.T / 2 + 0.1 * np.eye(2)
        found = probability(SLICED[kind][0], mean, cov=cov)
        assert found.error <= (5e-3 if kind == "callable" else 2e-4)
        misses.append(abs(found.value - quadrature(kind, mean, cov)) / (found.error + 1e-8))
    # The error is a 99% bound: three misses in 20 have probability 0.001.
    assert np.sum(np.array(misses) > 1) <= 2 and max(misses) < 3


@pytest.mark.parametrize("kind", ["polyhedron", "ellipsoid", "paraboloid", "cap"])
def test_exact_matches_plain_monte_carlo_in_six_dimensions(kind):
    rng, count = np.random.default_rng(1), 300_000
    found = shape(kind, 6, rng)
    root = rng.normal(size=(6, 6)) / 6
    share = found.region.contains(found.point + rng.normal(size=(count, 6)) @ root.T).mean()
    exact = probability(found.region, found.point, cov=root @ root.T)
    assert 0.01 < share < 0.5
    assert abs(exact.value - share) <= exact.error + 4 * np.sqrt(share * (1 - share) / count)


@pytest.mark.parametrize("beta", [0.05, 0.001])
@pytest.mark.parametrize(("kind", "mean"), [("triangle", [2, 2.5]), ("ellipse", [4.5, 2.5])])
def test_the_exact_rule_decides_within_two_percent_of_beta(kind, mean, beta):
    region = SLICED[kind][0]
    inside = region.contains(mean)

    def decided(doubt):
        def excess(sd):
            return abs(inside - quadrature(kind, mean, sd**2 * np.eye(2))) - doubt

        method = fo.TwoStage("exact", n0=1, stages=1, sigma=optimize.brentq(excess, 0.1, 2))
        return fo.classify([lambda rng: mean], region, method, confidence=1 - beta).verdicts[0]

    assert decided(0.98 * beta) == ("feasible" if inside else "infeasible")
    assert decided(1.02 * beta) == "undecided"


@pytest.mark.parametrize(
    ("region", "mean", "direction", "low", "high"),
    [
        (QUADRANT, [-1, -2], [1, 1], -np.inf, 1),
        (QUADRANT, [-1, -2], [1, -1], -2, 1),
        (QUADRANT, [1, 2], [1, -1], 0, 0),
        (TRIANGLE, [1, 2], [1, 1], -1, 2.5),
        (TRIANGLE, [9, 1], [1, -1], 0, 0),
        (TRIANGLE, [1, 6], [0, 1], -6, 1),
        (TRIANGLE, [0, 6], [0, 1], -6, 2),
        (TRIANGLE, [9, 1], [0, 1], 0, 0),
        (ELLIPSE, [4, 1], [0, 1], -2.8, 0.8),
        (ELLIPSE, [6, 1], [0, 1], 0, 0),
        (fo.Ball([0, 0], 5), [3, 4], [0.6, 0.8], -10, 0),
    ],
)
def test_a_singular_covariance_gives_the_mass_of_a_chord(region, mean, direction, low, high):
    cov, truth = np.outer(direction, direction), Phi(high) - Phi(low)
    assert probability(region, mean, cov=cov).value == pytest.approx(truth, abs=3e-4)
    for rule in GENERAL:
        claimed = confidence(region, mean, rule=rule, cov=cov)
        assert claimed <= (truth if region.contains(mean) else 1 - truth) + 1e-9


@pytest.mark.parametrize("rule", RULES)
def test_no_error_means_certainty(rule):
    assert confidence(TRIANGLE, [[1, 1], [9, 1]], 0, rule).tolist() == [1, 1]


@pytest.mark.parametrize("rule", [*GENERAL, "exact"])
@pytest.mark.parametrize("kind", ["polyhedron", "ellipsoid", "cap"])
def test_units_do_not_matter(kind, rule):
    def claimed(spread):
        found = shape(kind, 3, np.random.default_rng(2), spread)
        step = found.normal * found.units**2 / np.linalg.norm(found.normal * found.units)
        cov = (0.7 * np.eye(3) + 0.3 * np.eye(3)[::-1]) * np.outer(found.units, found.units) / 100
        means = found.point + np.outer([0.2, -0.2], step)
        return confidence(found.region, means, rule=rule, cov=cov)

    assert claimed(24) == pytest.approx(claimed(0), abs=4e-4 if rule == "exact" else 1e-6)


@pytest.mark.parametrize("m", [2, 5])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_no_heuristic_claims_more_than_the_exact_rule(kind, m):
    rng = np.random.default_rng([m, KINDS.index(kind)])
    found = shape(kind, m, rng)
    distances = np.array([-3, -2, 1, 2.5])[:, None]
    means = found.point + 0.15 * distances * found.normal / np.linalg.norm(found.normal)
    root = 0.1 * (np.eye(m) + rng.normal(size=(m, m)) / m)
    for spread in ({"stderr": rng.uniform(0.05, 0.2, m)}, {"cov": root @ root.T}):
        p = probability(found.region, means, tolerance=3e-3, **spread)
        exact = np.where(found.region.contains(means), p.value, 1 - p.value)
        rules = GENERAL + LINEAR_ONLY * (kind == "polyhedron")
        claims = np.array([confidence(found.region, means, rule=r, **spread) for r in rules])
        assert (claims <= exact + p.error + 1e-12).all()
        assert claims.max() > 0.9


def test_unsuitable_rules_are_refused():
    with pytest.raises(fo.InputError, match="needs linear constraints"):
        confidence(ELLIPSE, [0, 0], 1, "hyperplanes")
    with pytest.raises(fo.InputError, match="rectangles"):
        confidence(QUADRANT, [0, 0], 1, "rectangle")
