import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import feasopt as fo

X, Y = np.random.default_rng(0).normal(size=(2, 20))


@pytest.mark.parametrize(
    ("text", "g"),
    [
        ("x + 2*y <= 3", [X + 2 * Y - 3]),
        ("0 <= x - y < 5%", [Y - X, X - Y - 0.05]),
        ("1e1 ≥ (x - y)/4 ≥ -.5", [(X - Y) / 4 - 10, -0.5 - (X - Y) / 4]),
        ("x^2 + y**2 <= 2^4", [X**2 + Y**2 - 16]),
        ("-x² + y >= -1_000", [X**2 - Y - 1000]),
        ("(x - 1)*(x - 1) + (x + y)^2 <= 4", [(X - 1) ** 2 + (X + Y) ** 2 - 4]),
        ("`x` - -y <= 0", [X + Y]),
        ("abs(x - y) <= 1", [abs(X - Y) - 1]),
        ("max(x, 2*y, 0) - min(x, y) <= 9", [np.max([X, 2 * Y, 0 * X], 0) - np.minimum(X, Y) - 9]),
        ("norm(x - 1, y) <= 2", [np.hypot(X - 1, Y) - 2]),
        ("sqrt(x^2 + y^2) <= 2", [np.hypot(X, Y) - 2]),
        ("exp(x) + y^4 + max(y, 0)^2 <= 3", [np.exp(X) + Y**4 + np.maximum(Y, 0) ** 2 - 3]),
        ("log(x + 9) + sqrt(y + 9) >= 3", [3 - np.log(X + 9) - np.sqrt(Y + 9), -X - 9, -Y - 9]),
        ("(x + 1) / (2*y) <= 3", [X + 1 - 6 * Y]),
    ],
)
def test_values(text, g):
    region = fo.parse_region(text, names=["x", "y"])
    np.testing.assert_allclose(region.values(np.column_stack([X, Y])), np.transpose(g), atol=1e-12)


def test_names():
    region = fo.parse_region(["`wait (min)` + level[0] <= 1", "coût + lambda <= 2"])
    assert region.names == ("wait (min)", "level[0]", "coût", "lambda")


def test_a_small_ball_far_from_zero_keeps_its_digits():
    region = fo.parse_region("(x - 1e9)^2 + (y + 1e9)^2 <= 1")
    assert region.values([1e9 + 0.5, -1e9])[0] == -0.75


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x^2 >= 1", "not convex"),
        ("x*y <= 1", "not convex"),
        ("x^3 <= 1", "linear and quadratic"),
        ("1/x + y <= 1", "compared only with a number"),
        ("x/0 <= 1", "divide only"),
        ("x == 1", "no interior"),
        ("x", "needs <="),
        ("x =< 1", "= last"),
        ("x <= 1, y <= 2", "as a list"),
        ("x <= 1 and y <= 2", "as a list"),
        ("1 <= 2", "limits no output"),
        ("2x <= 1", r"2\*x"),
        ("x <= 1,5", "not understood"),
        ("(x <= 1", "closing bracket"),
        ("abs(x) >= 1", "not convex.*from above"),
        ("sqrt(x) <= 2", "not convex.*a <= 4"),
        ("x * exp(y) <= 2", "not convex"),
        ("sin(x) <= 1", "Unknown function"),
        ("max(waits) <= 1", r"P\(waits"),
        ("P(x > 1) <= 5", "5%"),
        ("quantile(x, 95) <= 5", "95%"),
        ("p95(x) <= y", "only with a number"),
        ("P(x*y > 1) <= 5%", "weighted sum"),
        ("2 <= x <= 1", "empty"),
        ("x <= 9^9^9", "finite"),
        ("x <= 1e999", "too large"),
        ("(" * 101 + "x" + ")" * 101 + " <= 1", "nested"),
        ("-" * 5000 + "x <= 1", "nested"),
        pytest.param("x + " * 30_000 + "x <= 1", "too long", id="long"),
        ([], "no constraint"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(fo.RegionError, match=message):
        fo.parse_region(text)


def test_text_is_never_run(tmp_path):
    with pytest.raises(fo.RegionError):
        fo.parse_region(f"open({str(tmp_path / 'made')!r}, 'w') <= 1")
    assert not list(tmp_path.iterdir())


@given(
    st.lists(
        st.sampled_from(
            [*"xy12+-*/^()%`.e,", "P(", "abs(", "baseline(", "p95(", "<=", ">=", " ", "1e200"]
        ),
        max_size=12,
    )
)
def test_any_text_gives_a_region_or_our_error(parts):
    with contextlib.suppress(fo.RegionError):
        assert fo.parse_region("x" + "".join(parts) + "<= 1").dim >= 1
