"""A function that is not convex where an oracle works is refused there, and no other is."""

import numpy as np
import pytest

import feasopt as fo
from feasopt import oracles


def product(x):
    return max(x[0] * x[1] - 600, -x[0], -x[1])


@pytest.mark.parametrize("chosen", ["auto", "scs", fo.solvers.get("scipy", polish=False)], ids=str)
@pytest.mark.parametrize(
    ("oracle", "center", "sigma"),
    [
        (oracles.separating_hyperplane, [60, 60], 1),
        (oracles.separating_hyperplane, [[60, 60]] * 300, 1),
        (oracles.touching_rectangle, [60, 60], 1),
        (oracles.rectangle_intersects, [60, 60], 30),
        (oracles.min_over_rectangle, [60, 60], 30),
        (oracles.max_over_rectangle, [24, 24.5], 5),
        (oracles.inscribed_rectangle, [24, 24.5], 1),
        (oracles.inscribed_ellipsoid, [24, 24.5], 1),
    ],
)
def test_a_product_is_refused(oracle, center, sigma, chosen):
    # It is convex on the diagonal, where the edge is 50.21 from (60, 60). Elsewhere it is 48.99.
    center = center if chosen == "auto" else np.atleast_2d(center)[0]
    with pytest.raises(fo.RegionError, match="product is not convex"):
        oracle(fo.Convex(product, 2), center, sigma, solver=chosen)


def test_a_gradient_that_is_wrong_only_far_out_is_refused():
    region = fo.Convex(lambda x: x @ x - 1, 2, lambda x: 2 * x if x @ x < 1e4 else x / 100)
    with pytest.raises(fo.RegionError, match="not a subgradient"):
        oracles.separating_hyperplane(region, [300, 400], 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("g", "origin"),
    [
        (lambda x: np.abs(x).max() - 1, 0),
        (lambda x: x[0] - 1 + 1e-9 * np.sin(1e12 * x[1]), 0),
        (lambda x: (x[0] + 1e6) - (1e6 + 1), 0),
        (lambda x: np.linalg.norm(x - 1e7) - 1, 1e7),
        (lambda x: -np.log(2 - x[0]) + x[1] ** 2, 0),
    ],
    ids=["kinks", "noise", "cancelling", "far from zero", "a domain"],
)
def test_rounding_and_kinks_are_not_taken_for_dents(g, origin):
    region = fo.Convex(g, 2, inside=[origin, origin])
    found = oracles.separating_hyperplane(region, origin + np.array([[1.5, 0], [1.001, 0]]), 1)
    assert found.value == pytest.approx([0.5, 0.001], rel=1e-3)
    assert oracles.inscribed_rectangle(region, [origin + 0.5, origin], [1, 0]).value == (
        pytest.approx(0.5, rel=1e-6)
    )
