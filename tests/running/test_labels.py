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


def containers(columns):
    """One table of named columns, as each library holds it."""
    import polars as pl
    import pyarrow as pa
    import xarray as xr

    frame = pd.DataFrame(columns)
    array = xr.DataArray(frame.to_numpy(), dims=["rep", "output"], coords={"output": [*columns]})
    tables = [pl.DataFrame(columns), pl.LazyFrame(columns), pa.table(columns)]
    return [*tables, pa.record_batch(columns), array, array.T, frame.to_records(index=False)]


@pytest.mark.parametrize("kind", range(7))
@pytest.mark.slow
def test_other_libraries_labels(kind):
    def block(rng, n):
        return containers({"cost": rng.normal(100, 1, n), "wait": rng.normal(1, 1, n)})[kind]

    study, rng = fo.Study([0], REGION), np.random.default_rng(0)
    study.tell(0, block(rng, 20))
    for result in (
        fo.classify([fo.Batched(block)], REGION, rng=0),
        fo.classify([lambda rng: block(rng, 1)], REGION, rng=0),
        fo.assess(block(rng, 20), REGION),
        fo.classify(fo.Normal(block(rng, 1), sigma=0.1), REGION, rng=0),
        study.result(),
    ):
        assert result.feasible and result.means[0] == pytest.approx([1, 100], abs=3)
    assert REGION.contains(block(rng, 3)).all()


def test_a_labelled_vector_and_a_table_with_no_names():
    import polars as pl
    import xarray as xr

    def vector(rng):
        return xr.DataArray(rng.normal([100, 1]), coords={"output": ["cost", "wait"]})

    nameless = fo.Batched(lambda rng, n: pl.DataFrame(rng.normal([1, 100], 1, (n, 2))))
    assert fo.classify([vector, nameless], REGION, rng=0).feasible == [0, 1]


def test_recorded_data_follow_a_pyomo_regions_variables():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["cost", "wait"], bounds=lambda _, name: (None, 120 if name == "cost" else 5))
    rows = pd.DataFrame({"wait": [1, 2, 1.5], "other": 0, "cost": [100, 101, 102]})
    assert fo.assess(rows, fo.from_pyomo(m, m.x)).means.tolist() == [[101, 1.5]]


def test_units_are_refused_and_the_advice_works():
    import pint

    units = pint.UnitRegistry()
    region = fo.Box(upper={"wait": 5})
    for system in (
        lambda rng: rng.random() * units.hour,
        lambda rng: [rng.random() * units.hour],
        lambda rng: {"wait": rng.random() * units.hour},
        fo.Batched(lambda rng, n: rng.random(n) * units.hour),
        fo.Batched(lambda rng, n: {"wait": rng.random(n) * units.hour}),
    ):
        with pytest.raises(fo.SimulationError, match=r"units \(hour\).*\.to\('hour'\)\.magnitude"):
            fo.classify([system], region)
    with pytest.raises(fo.InputError, match="units"):
        fo.Box(upper={"wait": 5 * units.minute})
    with pytest.raises(fo.DataError, match="units"):
        fo.assess(pd.DataFrame({"wait": [1 * units.hour, 3 * units.minute]}), region)

    def mended(rng):
        return {"wait": (rng.random() * units.hour).to("hour").magnitude, "unused": 1 * units.km}

    assert fo.classify([mended], region, rng=0).feasible
