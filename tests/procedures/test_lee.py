"""FDP and RFDP against plain transcriptions of Lee's Figures 1 and 3."""

from itertools import count

import numpy as np
import pytest
from scipy import optimize

import feasopt as fo

Q, N0 = 1.0, 6
MEANS = Q + np.array([-0.9, -0.5, -0.25, 0.2, 0.4, 1.1])
SYSTEMS = {
    "normal": fo.Normal(MEANS, 0.7),
    "plain": [lambda rng, x=x: rng.normal(x, 0.7) for x in MEANS],
}


def stream(systems, i, seed):
    return (np.ravel(fo.replicate(systems, i, j, rng=seed))[0] for j in count())


def h_squared(tests, c):
    def g(eta):
        return sum(
            (-1) ** (k + 1)
            * (1 - (k == c) / 2)
            * (1 + 2 * eta * (2 * c - k) * k / c) ** (-(N0 - 1) / 2)
            for k in range(1, c + 1)
        )

    return 2 * c * (N0 - 1) * optimize.brentq(lambda eta: g(eta) - 1 + 0.95 ** (1 / tests), 0, 1e3)


def check(seen, source, q, epsilon, h2, c=1):
    """Steps 3 and 4 of Figure 1, adding to the observations ``seen``."""
    S2, total = np.var(seen[:N0], ddof=1), sum(seen) - q * len(seen)
    while True:
        R = max(0, h2 * S2 / (2 * c * epsilon) - epsilon * len(seen) / (2 * c))
        if total <= -R:
            return "feasible"
        if total >= R:
            return "infeasible"
        seen.append(next(source))
        total += seen[-1] - q


@pytest.mark.parametrize("form", SYSTEMS)
@pytest.mark.parametrize("c", [1, 2, 3])
def test_fdp_follows_figure_1(c, form):
    result = fo.classify(SYSTEMS[form], fo.Box(upper=Q), fo.FDP(0.2, N0, c), rng=1)
    for i in range(len(MEANS)):
        source = stream(SYSTEMS[form], i, 1)
        seen = [next(source) for _ in range(N0)]
        assert result.verdicts[i] == check(seen, source, Q, 0.2, h_squared(len(MEANS), c), c)
        assert result.n[i] == len(seen)


@pytest.mark.parametrize("form", SYSTEMS)
@pytest.mark.parametrize(("shrink", "seed"), [(0.3, 1), (0.5, 2), (0.9, 3)])
@pytest.mark.slow
def test_rfdp_follows_figure_3(shrink, seed, form):
    """With the exponent 1/(2k), FDP2 at q + ε, and each check keeping its own observations."""
    sources = [stream(SYSTEMS[form], i, seed) for i in range(len(MEANS))]
    first, second = ([[next(source) for _ in range(N0)] for source in sources] for _ in range(2))
    epsilon, h2 = 1.0, h_squared(2 * len(MEANS), 1)
    while True:
        F1 = [check(*pair, Q - epsilon, epsilon, h2) for pair in zip(first, sources, strict=True)]
        F2 = [check(*pair, Q + epsilon, epsilon, h2) for pair in zip(second, sources, strict=True)]
        if F1 == F2:
            break
        epsilon *= shrink
    result = fo.classify(SYSTEMS[form], fo.Box(upper=Q), fo.RFDP(1.0, shrink, N0), rng=seed)
    assert epsilon < 1
    assert result.verdicts.tolist() == F1
    assert result.n.tolist() == [len(a) + len(b) for a, b in zip(first, second, strict=True)]


@pytest.mark.parametrize("c", [1, 2, 3])
def test_fdp_errs_about_as_often_as_allowed_at_the_tolerance(c):
    """g(η) is exact for Brownian motion, and whole steps make it a little conservative."""
    runs, level = 10_000, 0.002
    method, systems = fo.FDP(0.15, n0=20, c=c), fo.Normal(np.full(runs, 0.15))
    result = fo.classify(systems, fo.Box(upper=0), method, confidence=(1 - level) ** runs, rng=1)
    assert 0 < result.best_guess.sum() <= runs * level + 4 * np.sqrt(runs * level)


@pytest.mark.parametrize("caps", [{"max_per_system": 3000}, {"budget": 6000}])
def test_rfdp_stops_at_the_caps_for_a_mean_on_the_threshold(caps):
    result = fo.classify(fo.Normal([-2, 0, 2]), fo.Box(upper=0), fo.RFDP(0.5), rng=1, **caps)
    assert result.verdicts.tolist() == ["feasible", "undecided", "infeasible"]
    assert result.n[1] == 3000 if "max_per_system" in caps else result.n.sum() == 6000
    assert "heuristic" in result.guarantee


@pytest.mark.parametrize("method", [fo.FDP, fo.RFDP])
@pytest.mark.parametrize(
    ("region", "advice"),
    [(fo.Box(lower=0, upper=1), "Use BaturKim or Anytime"), (fo.Ball([0, 0], 1), "Use Anytime")],
)
def test_refusals_come_before_any_replication(method, region, advice):
    with pytest.raises(fo.InputError, match=advice):
        fo.classify([lambda rng: pytest.fail("simulated")], region, method(0.1))
