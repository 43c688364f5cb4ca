"""Wherever outputs carry labels, the labels decide and not the order."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import feasopt as fo

NAMES = ["wait", "cost"]
REGION = fo.Box(upper={"wait": 5, "cost": 120})
SQUARE = pd.DataFrame([[9, 1], [1, 4]], index=NAMES[::-1], columns=NAMES[::-1])


def system(rng):
    return {"wait": rng.normal(1), "cost": rng.normal(100)}


def test_regions_from_pandas():
    rows = fo.Polyhedron(pd.DataFrame({"cost": [1, 0], "wait": [0, 1]}), [120, 5], names=NAMES)
    assert rows.constraints == ("cost <= 120", "wait <= 5")
    assert fo.Ball(pd.Series({"b": 0, "a": 1}), 1).names == ("b", "a")
    plain, x = np.array([[4, 1], [1, 9]]), [1.0, 2.0]
    for labelled, expected in [
        (fo.Ellipsoid({"wait": 0, "cost": 0}, SQUARE), fo.Ellipsoid([0, 0], plain)),
        (fo.Quadratic(SQUARE, [0, 0], 1, names=NAMES), fo.Quadratic(plain, [0, 0], 1)),
    ]:
        assert labelled.values(x) == expected.values(x)
    assert fo.oracles.separating_hyperplane(REGION, [7, 0], cov=SQUARE).value == pytest.approx(1)
    with pytest.raises(fo.RegionError, match="must be a list"):
        fo.Box(upper=[1, 2], names=set(NAMES))


def test_systems_from_pandas(tmp_path):
    means = pd.DataFrame({"cost": [100.0], "other": 0.0, "wait": 1.0}, index=["a"])
    systems = fo.Normal(means, sigma={"wait": 1, "cost": 0, "other": 1})
    for store in (None, tmp_path / "s.db"):
        result = fo.classify(systems, REGION, store=store)
        assert (result.feasible, result.means[0, 1]) == (["a"], 100)
    assert fo.compare(systems, REGION, [fo.Anytime()], 2).summary["pcd"].tolist() == [1]
    assert fo.classify(pd.Series({"a": system}), REGION).feasible == ["a"]


def test_an_unnamed_region_says_which_order_it_took():
    assert (
        "order that the systems give them: wait, cost"
        in fo.classify([system], fo.Box(upper=[5, 120])).notes[0]
    )
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["cost", "wait"], bounds=lambda _, name: (None, 120 if name == "cost" else 5))
    result = fo.classify([system], fo.from_pyomo(m, m.x))
    assert (result.feasible, result.outputs, result.notes) == ([0], ("cost", "wait"), ())


def test_misshapen_and_masked_columns_are_explained():
    for cost, message in [(lambda n: 100, "'cost' is not an array"), (np.ma.masked_all, "NaN")]:
        batched = fo.Batched(lambda rng, n, cost=cost: {"wait": rng.random(n), "cost": cost(n)})
        with pytest.raises(fo.SimulationError, match=message):
            fo.classify([batched], REGION)
    with pytest.raises(fo.SimulationError, match="differ in length"):
        fo.Study(["a"], REGION).tell("a", {"wait": [1, 2], "cost": [1]})


def test_zeros_and_ones_are_not_guessed_to_be_means():
    with pytest.raises(fo.InputError, match="flags or means"):
        fo.compare(fo.Normal([1, 9]), fo.Box(upper=5), [fo.Anytime()], 2, truth=[1, 0])
