import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import feasopt as fo
from feasopt._requirements.zones import zones

POINTS = np.random.default_rng(0).normal(size=(200, 2)) * 2
X, Y = POINTS.T
UNITS = [(1, 1), (1e-12, 1e12), (1e12, 1e12), (1e-12, 1e-12), (3e7, 7e-9)]


@pytest.mark.parametrize(
    ("region", "g"),
    [
        (fo.Box([-1, None], [2, 1]), [-1 - X, X - 2, Y - 1]),
        (fo.Box(0, [1, np.inf]), [-X, X - 1, -Y]),
        (fo.Polyhedron([[1, 2]], [3]), [X + 2 * Y - 3]),
        (fo.Ball([1, 0], 2), [np.hypot(X - 1, Y) - 2]),
        (fo.Ellipsoid([1, 0], np.diag([4, 9])), [np.hypot((X - 1) / 2, Y / 3) - 1]),
        (fo.Quadratic([[2, 0], [0, 0]], [0, -1], 1), [X**2 - Y - 1]),
        (fo.Separable([abs, lambda y: math.exp(y) - 3]), [abs(X) + np.exp(Y) - 3]),
        (fo.Convex(lambda x: abs(x).max() - 1, 2), [np.maximum(abs(X), abs(Y)) - 1]),
        (fo.Ball([0, 0], 2) & fo.Box(upper=[1, None]), [np.hypot(X, Y) - 2, X - 1]),
    ],
)
def test_constraint_values(region, g):
    np.testing.assert_allclose(region.values(POINTS), np.transpose(g), atol=1e-12)
    np.testing.assert_array_equal(region.contains(POINTS), np.max(g, axis=0) <= 0)
    assert region.contains(POINTS[0]) is bool(np.max(g, axis=0)[0] <= 0)


def test_intersection_matches_by_name():
    called = fo.Convex(lambda x: abs(x[0]) + 2 * abs(x[1]) - 4, 2, names=["c", "a"])
    both = fo.Box(upper={"a": 1}) & fo.Ball([0, 5], 2, names=["b", "c"]) & called
    assert both.names == ("a", "b", "c")
    np.testing.assert_allclose(both.values({"c": 3.5, "a": 0.1, "b": 0}), [-0.9, -0.5, -0.3])
    assert isinstance(fo.Box(upper={"a": 1}) & fo.parse_region("a + b <= 1"), fo.Polyhedron)


def makers(a, b):
    """Regions in the units (a, b), with a word of their refusal, or None."""
    D = np.array([a, b])

    def disc(x, y, r):
        return fo.Ellipsoid(D * [x, y], np.diag((r * D) ** 2))

    wedge = np.array([[1, 1], [-1, 0], [0, -1]]) / D
    return [
        (lambda: fo.Box(D * 2, D), "empty"),
        (lambda: fo.Box(D, D * [1, 2]), "no interior"),
        (lambda: fo.Box(D, D * (1 + 1e-9)), None),
        (lambda: fo.Polyhedron(wedge, [1, -1, -1]), "empty"),
        (lambda: fo.Polyhedron(wedge, [2, -1, -1]), "no interior"),
        (lambda: fo.Polyhedron(wedge, [0, 0, 0]), "no interior"),
        (lambda: fo.Polyhedron(wedge, [2 + 1e-7, -1, -1]), None),
        (lambda: fo.Polyhedron(np.array([[1, -1], [-1.001, 1]]) / D, [0, 0]), None),
        (lambda: fo.Polyhedron(np.array([[1, 1], [-1, -1]]) / D, [1e6 + 1e-2, -1e6]), None),
        (lambda: fo.Polyhedron([[0, 0], [1 / a, 0]], [-1e-20, 1]), "empty"),
        (lambda: disc(0, 0, 1) & disc(3, 0, 1), "empty"),
        (lambda: disc(0, 0, 1) & disc(2, 0, 1), "no interior"),
        (lambda: disc(0, 0, 1) & disc(1.2, 1.5999, 1), None),
        (lambda: fo.Quadratic(np.diag([1, -1e-3] / D**2), [0, 0], 1), "not convex"),
        (lambda: fo.Quadratic(np.diag(1 / D**2), [0, 0], -1), "empty"),
        (lambda: fo.Quadratic(np.diag(1 / D**2), [0, 0], 0), "no interior"),
        (lambda: fo.Quadratic(np.diag([1, 0] / D**2), [0, 1 / b], -5), None),
        (lambda: fo.Ellipsoid([0, 0], np.outer(D, D)), "positive definite"),
        (lambda: fo.Convex(lambda x: 1 - np.sum((x / D) ** 2), 2), "not convex"),
        (lambda: fo.Convex(lambda x: np.sqrt(abs(x / D)).sum() - 1, 2), "not convex"),
        (lambda: fo.Convex(lambda x: np.sum((x / D - 3) ** 2) + 1, 2), "empty"),
        (lambda: fo.Convex(lambda x: abs(x / D - [300, -7]).sum() - 0.01, 2), None),
        (lambda: fo.Convex(lambda x: 1 - math.log(x[0] / a) - math.log(x[1] / b), 2), None),
    ]


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("case", range(len(makers(1, 1))))
def test_refusals_do_not_depend_on_units(case, units):
    make, cause = makers(*units)[case]
    if cause is None:
        region = make()
        assert (region.values(region._body.anchor) < 0).all()
    else:
        with pytest.raises(fo.RegionError, match=cause):
            make()


@given(st.integers(0, 10**6), st.integers(1, 12), st.floats(1e-6, 1))
def test_emptiness_of_a_simplex_is_judged_rightly(seed, m, room):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(m, m))
    A, x = np.vstack([A, -rng.uniform(0.1, 1, m) @ A]), rng.normal(size=m) * 10
    rows, columns = 10.0 ** rng.uniform(-9, 9, m + 1), 10.0 ** rng.uniform(-9, 9, m)
    scaled = A * rows[:, None] / columns
    assert fo.Polyhedron(scaled, (A @ x + room) * rows).contains(x * columns)
    with pytest.raises(fo.RegionError, match="empty"):
        fo.Polyhedron(scaled, (A @ x - room) * rows)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fo.Box(), "at least one finite limit"),
        (lambda: fo.Box([0, 0], [1, 1, 1]), "one entry for each output"),
        (lambda: fo.Box(upper=[np.nan]), "NaN"),
        (lambda: fo.Box(upper={"cots": 1}, names=["cost"]), "Did you mean 'cost'"),
        (lambda: fo.Box(upper=np.ones(1001)), "1,000 outputs"),
        (lambda: fo.Polyhedron([[1, 2]], [1, 2]), "one row"),
        (lambda: fo.Ball([0, 0], 0), "no interior"),
        (lambda: fo.Ball([0, 0], 1, names=["a"]), "1 name"),
        (lambda: fo.Ball([0, 0], 1, names=["a", "a"]), "distinct"),
        (lambda: fo.Ball([0, 0], 1) & fo.Ball([0], 1), "names"),
        (lambda: fo.Ball([0, 0], 1).contains([1, 2, 3]), "has 2 output"),
        (lambda: fo.Convex(lambda x: x[2], 2), "must take 2 output"),
        (lambda: fo.Convex(lambda x: x, 2), "return one number"),
        (lambda: fo.Convex(lambda x: x @ x - 1, 2, lambda x: x), "not a subgradient"),
    ],
)
def test_bad_descriptions(make, message):
    with pytest.raises(fo.InputError, match=message):
        make()


def test_tolerances_are_per_constraint_and_for_a_box_per_output():
    box = fo.Box(lower={"a": 0}, upper={"a": 9, "b": 9})
    for tolerance in ([1, 2], {"a": 1, "b": 2}, [1, 1, 2]):
        np.testing.assert_array_equal(zones(box, tolerance).epsilon, [1, 1, 2])
    text = fo.parse_region(["a + b <= 1", "b >= 0"])
    np.testing.assert_array_equal(zones(text, {"a + b <= 1": 3, "b": 4}).epsilon, [3, 4])
    with pytest.raises(fo.InputError, match="Unknown output or constraint"):
        zones(text, {"c": 1})
    with pytest.raises(fo.InputError, match="negative"):
        zones(text, -1)
