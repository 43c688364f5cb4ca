"""Multipliers are the slopes of the answer in each limit, which differences can check."""

import cvxpy as cp
import numpy as np
import pytest

import feasopt as fo
from feasopt import oracles

SIGMA, STEP = [1, 0.5, 0.8], 1e-3


def region_at(d):
    """Four constraints of four kinds, each loosened by its entry of d. One has many pieces."""
    x = cp.Variable(3)
    return (
        fo.Polyhedron([[3, 0, 0]], [2.4 + d[0]])
        & fo.Ball([0, 0, 0], 2 + d[1])
        & fo.from_cvxpy(x, [cp.norm1(x) <= 3.2 + d[2]])
        & fo.Convex(lambda x: np.exp(x[1]) + x[2] ** 2 / 9 - 4 - d[3], 3)
    )


@pytest.fixture(scope="module")
def regions():
    steps = STEP * np.eye(4)
    return region_at(np.zeros(4)), [(region_at(step), region_at(-step)) for step in steps]


OUTSIDE = [[4, 3, 3], [3, -3, 0.1], [0, 4, 0], [0, 0, 0]]
INSIDE = [[0.5, 0, 0], [-1.5, 0.1, 0.1], [-0.1, 1.2, 0.1], [-0.9, -1, 1], [9, 9, 9]]


@pytest.mark.parametrize(
    ("name", "centers", "sign"),
    [
        ("separating_hyperplane", OUTSIDE, -1),
        ("touching_rectangle", OUTSIDE, -1),
        ("min_over_rectangle", OUTSIDE[:3], -1),
        ("max_over_rectangle", INSIDE, -1),
        ("inscribed_rectangle", INSIDE, 1),
        ("inscribed_ellipsoid", INSIDE, 1),
    ],
)
@pytest.mark.parametrize("chosen", ["auto", pytest.param("clarabel", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_against_differences(name, centers, sign, chosen, regions):
    oracle, (region, moved) = getattr(oracles, name), regions
    found = oracle(region, centers, SIGMA, solver=chosen)
    values = np.array([[oracle(r, centers, SIGMA).value for r in pair] for pair in moved])
    slopes = sign * (values[:, 0] - values[:, 1]).T / (2 * STEP)
    assert found.exact.sum() >= len(centers) - 1 and (slopes > 0.01).any(axis=0).sum() >= 2
    np.testing.assert_allclose(found.multipliers[found.exact], slopes[found.exact], atol=5e-3)
    assert np.isnan(found.multipliers[~found.exact]).all()


def test_a_corner_in_any_units(solver):
    region = fo.Polyhedron([[1e6, 0], [0, 1e-3], [1, 1]], [0, 0, 9])
    found = oracles.touching_rectangle(region, [3, 8], [1, 2], solver=solver)
    assert found.multipliers * [1e6, 1e-3, 1] == pytest.approx([0, 0.5, 0], abs=1e-5)


def test_closed_forms_and_answers_that_have_none():
    disc = fo.Ball([0, 0], 1)
    assert oracles.touching_rectangle(disc, [3, 3], 2).multipliers == pytest.approx([8**-0.5])
    assert oracles.touching_rectangle(disc, [0, 0], 2).multipliers == [0]
    assert oracles.separating_hyperplane(disc, [3, 4], 2).multipliers == pytest.approx([0.5])
    assert oracles.min_over_rectangle(disc, [0.1, 0], 1).multipliers == [1]
    assert np.isnan(oracles.separating_hyperplane(disc, [3, 4], [1, 0]).multipliers).all()
    assert oracles.rectangle_intersects(disc, [3, 4], 1).multipliers is None
