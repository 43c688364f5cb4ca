"""What a declared order does and does not cover, and wrong signs that are hard to see."""

import numpy as np
import pytest

import feasopt as fo


def erratic(rng, n, k):
    """The mean falls with k, but at 8 the chance of passing 13 is 12%."""
    return {"x": rng.normal(14 - k, 6 if k == 8 else 1, n)}


def test_a_sign_on_a_number_does_not_cover_its_tail():
    designs = fo.grid(fo.Batched(erratic), k=range(10))
    found = fo.classify(designs, "P(x > 13) <= 5% ± 1%", monotone={"x": -1}, rng=0)
    assert "k=8" in found.infeasible and found.n.all() and "as a whole" in " ".join(found.notes)


def test_a_tail_that_is_declared_as_a_whole_is_inferred():
    designs = fo.grid(fo.Batched(lambda rng, n, k: {"x": rng.normal(20 - k, 1, n)}), k=range(40))
    found = fo.classify(designs, "P(x > 13) <= 8% ± 1%", monotone={"P(x > 13)": -1}, rng=0)
    assert found.feasible[0] == "k=9" and not found.n.all()


def bottleneck(rng, n, **rates):
    return {"y": rng.normal(min(rates.values()), 0.3, n)}


def saturated(rng, n, a, b):
    return {"y": -np.minimum(20, rng.normal(max(30 - 3 * a, 0) + 25 * (b < 8), 1, n))}


@pytest.mark.parametrize(
    ("f", "levels", "limit", "signs"),
    [
        (bottleneck, dict.fromkeys("abcd", range(1, 7)), 3.5, {"a": 1, "b": 1, "c": -1, "d": -1}),
        (saturated, dict.fromkeys("ab", range(1, 11)), -4.5, {"a": -1}),
    ],
)
def test_a_wrong_sign_that_other_parameters_hide(f, levels, limit, signs):
    with pytest.raises(fo.InputError, match="contradict"):
        fo.select(
            fo.Space(fo.Batched(f), **levels),
            f"y >= {limit}",
            minimize=lambda **design: sum(design.values()),
            monotone={"y": signs},
            rng=0,
        )
