"""Each test of a mean, and each guard, on its own."""

from dataclasses import replace

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from feasopt._evidence import betting, guards, hotelling, mixture, student
from feasopt._evidence.summary import NOTHING, NOWHERE, Summary, Tail

NO_TAIL = Tail(NOTHING, NOTHING, NOTHING)


def summary(n, sd, skewness=0.0, jump=0.0, guess=0.0, room=0.0, binary=False):
    def full(value):
        return np.array([[value]])

    tail = Tail(full(jump), full(guess), full(room))
    flags = NOWHERE, full(binary)
    return Summary(np.array([n]), full(0.0), full(sd), full(skewness), *flags, tail, NO_TAIL)


@pytest.mark.parametrize("m", [1, 2, 7])
@pytest.mark.parametrize(("t", "n"), [(0.5, 9), (3, 20), (5, 900)])
def test_ratio_equals_scipys_densities(m, t, n):
    a, f = 1 + n * mixture.EFFECTS, stats.f(m, n - m)
    x = t**2 * (n - m) / (m * (n - 1))
    ratio = mixture.WEIGHTS @ (f.pdf(x / a) / a / f.pdf(x))
    assert hotelling.log_ratio(t, n, m) == pytest.approx(np.log(ratio))


@pytest.mark.parametrize(("t", "n"), [(-1, 9), (2.5, 6), (3.5, 60)])
def test_one_sided_ratio_equals_a_mixture_of_noncentral_t(t, n):
    def averaged(g):
        def weighted(shift):
            return stats.nct.pdf(t, n - 1, shift) * stats.halfnorm.pdf(shift, scale=np.sqrt(n * g))

        return scipy.integrate.quad(weighted, 0, min(12 * np.sqrt(n * g), abs(t) + 14))[0]

    ratio = mixture.WEIGHTS @ [averaged(g) for g in mixture.EFFECTS] / stats.t.pdf(t, n - 1)
    assert student.log_ratio(t, n) == pytest.approx(np.log(ratio), rel=1e-6)


def test_boundaries():
    n = np.array([3, 5, 21, 777, 99_991])
    assert mixture.WEIGHTS.sum() == pytest.approx(1) == betting.WEIGHTS.sum()
    c = student.Student(1e-3).boundary(n)
    np.testing.assert_allclose(student.log_ratio(c[2:], n[2:]), np.log(1e3), rtol=1e-7)
    c = hotelling.Hotelling(1e-3, 3).boundary(n)
    np.testing.assert_allclose(hotelling.log_ratio(c[2:], n[2:], 3), np.log(1e3), rtol=1e-7)
    assert c[0] == np.inf
    squared = stats.f.isf(0.01, 3, n[1:] - 3) * 3 * (n[1:] - 1) / (n[1:] - 3)
    np.testing.assert_allclose(hotelling.Hotelling(0.01, 3, False).boundary(n[1:]) ** 2, squared)
    np.testing.assert_allclose(student.Student(0.01, False).boundary(n), stats.t.isf(0.01, n - 1))


@given(st.lists(st.floats(0, 1), min_size=2, max_size=30).filter(lambda y: sum(y) > 0.01))
def test_the_wealth_from_two_moments_is_at_most_the_true_wealth(y):
    y = np.array(y) / np.mean(y)
    for mu in (0.1, 0.6, 0.95):
        true = np.log1p(betting.STAKES * (y[:, None] / mu - 1)).sum(axis=0)
        least = betting.log_wealth(np.array([mu]), np.array([y.var()]), np.array([len(y)]))[0]
        assert (least <= true + 1e-9).all()


@pytest.mark.parametrize(("ones", "n"), [(20, 20), (3, 50), (990, 1000), (7, 100_000)])
def test_the_betting_bound_on_0_1_data_is_where_the_true_wealth_reaches_its_level(ones, n):
    def excess(p):
        logs = ones * np.log1p(betting.STAKES * (1 / p - 1)) + (n - ones) * np.log1p(
            -betting.STAKES
        )
        return scipy.special.logsumexp(logs, b=betting.WEIGHTS) - np.log(100)

    root = scipy.optimize.brentq(excess, 1e-12, ones / n, xtol=1e-15)
    found = ones / n * betting.least_mean(np.array([n / ones - 1]), np.array([n]), 0.01)[0]
    assert found <= root * (1 + 1e-9)
    assert ones / n - found == pytest.approx(ones / n - root, rel=1e-3)
    assert found < stats.beta.ppf(0.01, ones, n - ones + 1)  # Clopper–Pearson's, for one look


@given(
    st.integers(2, 5000),
    *[st.floats(0, 100)] * 4,
    st.floats(-20, 20),
    st.booleans(),
)
def test_a_guard_only_widens_and_acts_alone(n, sd, jump, guess, room, skewness, binary):
    data, test = summary(n, sd, skewness, jump, guess, room, binary), student.Student(0.01)
    alone = [guards.margin(data, test, [guard]) for guard in guards.GUARDS]
    assert guards.margin(data, test, []) == test.margin(data) <= min(alone)
    assert guards.margin(data, test) == max(alone)


def test_no_guard_acts_on_symmetric_data_or_on_the_short_tail():
    test = student.Student(0.01)
    for data in (summary(30, 2.0), summary(30, 2.0, 3.0, 50.0, np.inf).mirrored()):
        assert guards.margin(data, test) == test.margin(data)


@pytest.mark.parametrize("jumps", [0, 1, 4, 30])
def test_the_jump_guard_is_close_above_the_poisson_bound(jumps):
    n, size, beta = 5000, 40.0, 1e-4
    data = summary(n, size * np.sqrt(jumps / n), jump=size)
    exact = size * (stats.gamma.isf(beta, jumps + 1) - jumps) / n
    assert exact < guards.rare_jumps(data, student.Student(beta)) < 1.35 * exact


def test_equal_values_prove_nothing_until_a_1_percent_event_would_have_shown():
    still, test = summary(299, 0.0, guess=np.inf), student.Student(0.05)
    assert guards.margin(still, test) == np.inf
    assert guards.margin(replace(still, n=np.array([300])), test) == 0
    assert 0.99**guards.PATIENCE < 0.05
