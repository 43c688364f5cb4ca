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
        ("1/x <= 1", "divide only"),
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
        ("abs(x) <= 1", "functions cannot"),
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


@given(st.lists(st.sampled_from([*"xy12+-*/^()%`.e", "<=", ">=", " ", "1e200"]), max_size=12))
def test_any_text_gives_a_region_or_our_error(parts):
    with contextlib.suppress(fo.RegionError):
        assert fo.parse_region("x" + "".join(parts) + "<= 1").dim >= 1
