"""Events at ties, what the tables show, and text that is too large."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import feasopt as fo

COUNTS = pd.DataFrame({"x": np.arange(11.0).repeat(3), "y": np.tile([0.1, 0.2, 0.3], 11)})


@pytest.mark.parametrize(
    ("event", "python"),
    [
        ("x / 10 > 0.3", lambda x, y: x / 10 > 0.3),
        ("0.1 * x > 0.3", lambda x, y: 0.1 * x > 0.3),
        ("x / 10 >= 70%", lambda x, y: x / 10 >= 0.7),
        ("y + 0.1 <= 0.3", lambda x, y: y + 0.1 <= 0.3),
        ("x / 10 == y", lambda x, y: x / 10 == y),
        ("0.3 < x / 10 <= 0.6", lambda x, y: 0.3 < x / 10 <= 0.6),
        ("-(x / 10 - 0.1) < -0.2", lambda x, y: -(x / 10 - 0.1) < -0.2),
    ],
)
def test_an_event_is_what_python_computes(event, python):
    share = np.mean([python(x, y) for x, y in COUNTS.to_numpy()])
    others = ["P(x / 10 > 0.3) <= 1", "P(0.1 * x > 0.3) <= 1"]
    frame = fo.assess(COUNTS, [f"P({event}) <= 0.99", *others]).to_frame()
    assert frame[f"mean_P({event})"].item() == pytest.approx(share)


def day(rng):
    """Waits within a day depend on each other, through its load."""
    waits = rng.exponential(rng.choice([1, 3]), rng.poisson(30))
    return {"waits": waits, "a": rng.normal(4), "b": rng.normal(2, 0.1), "a-b": 7.0}


def test_a_percentile_in_its_own_units_with_its_error():
    grid = np.linspace(0, 20, 20001)
    truth = grid[np.searchsorted(stats.expon.cdf(grid) + stats.expon.cdf(grid, scale=3), 1.8)]
    found = fo.classify(
        [day] * 80, "60 * p90(waits) <= 6000", fo.EqualAllocation(), budget=3200, rng=0
    )
    value, stderr = (found.to_frame()[f"{part}_60 * p90(waits)"] for part in ("mean", "stderr"))
    assert abs(value.mean() - 60 * truth) < 3 * value.sem()
    assert 0.75 < stderr.mean() / value.std() < 1.3
    assert "60 * p90(waits)" in (heading := str(found).splitlines()[0]) and "P(" not in heading


def test_any_quantity_is_reported_alike_from_a_run_a_store_and_a_table(tmp_path):
    report = {"late": "P(waits > 2)", "p": "p90(waits)", "m": "mean(waits)", "r": "a / b"}
    report |= {"square": "a^2", "gain": "a - baseline(a)", "named": "a-b", "less": "a - b"}
    settings = {"report": report, "baseline": "old"}
    systems, store = {"old": day, "new": day}, tmp_path / "s.db"
    ran = fo.classify(systems, "a <= 99", store=store, rng=0, **settings)
    runs = {name: [fo.replicate(systems, name, j, rng=0) for j in range(20)] for name in systems}
    rows = pd.concat(
        pd.DataFrame(run).assign(design=name, replication=j)
        for name in runs
        for j, run in enumerate(runs[name])
    )
    (a, b), old = ([run[k] for run in runs["new"]] for k in "ab"), [r["a"] for r in runs["old"]]
    waits = np.concatenate([run["waits"] for run in runs["new"]])
    expected = {
        "late": np.mean(waits > 2),
        "p": np.quantile(waits, 0.9, method="inverted_cdf"),
        "m": waits.mean(),
        "r": np.mean(a) / np.mean(b),
        "square": np.mean(a) ** 2,
        "gain": np.mean(a) - np.mean(old),
        "named": 7,
        "less": np.mean(a) - np.mean(b),
    }
    for found in (
        ran,
        fo.assess(store, "a <= 99", **settings),
        fo.assess(rows, "a <= 99", "design", **settings),
    ):
        row = found.to_frame().loc["new"]
        assert {name: row[f"mean_{name}"] for name in report} == pytest.approx(expected)
        assert row["stderr_gain"] == pytest.approx(stats.sem(np.subtract(a, old)))
        assert row["stderr_square"] == pytest.approx(2 * np.mean(a) * stats.sem(a))
    assert "late is P(waits > 2)." in str(ran)


def test_a_baselines_paired_difference_is_in_the_table():
    systems = fo.Normal(pd.DataFrame({"x": [5.0, 4.0]}))
    found = fo.classify(systems, "x <= 1.05 * baseline(x)", baseline=0, common=True, rng=0)
    row = found.to_frame().iloc[1]
    assert row["mean_x - baseline(x)"] == pytest.approx(-1) and "x - baseline(x)" in str(found)
    assert row["stderr_x - baseline(x)"] < 1e-6 < row["stderr_x"]


def test_a_short_name_keeps_a_sweeps_table_narrow():
    key = "score := 0.25*a + 0.25*b + 0.125*(a - b) + 0.125*(b + a) + 0.125*a + 0.125*b"
    found = fo.sweep([day], {key: [1, 9]}, tolerance={"score": 0.1}, rng=0)
    assert len(str(found).splitlines()[0]) < 70 and found.at("score <= 9").feasible == [0]
    assert found.limits == ("score <= 9", "score <= 1")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fo.parse_region("wait**5000 <= 3"), "power"),
        (lambda: fo.parse_region("wait^0.00001 >= 3"), "power"),
        (lambda: fo.parse_region("abs(" * 90 + "x" + ")" * 90 + " <= 1"), "nested"),
        (lambda: fo.parse_region("95th <= 3"), "`95th`"),
        (lambda: fo.sweep([day], {"a": range(10**10)}), "10,000 limits"),
        (lambda: fo.sweep([day], {"a": np.arange(10**6)}), "10,000 limits"),
        (lambda: fo.sweep([day], {"p95(waits)": range(1000)}), "at most"),
        (lambda: fo.Box(upper=1) | fo.Box(lower=2), "union"),
    ],
)
def test_too_much_is_refused_at_once(call, message):
    with pytest.raises(fo.InputError, match=message):
        call()


def test_the_largest_that_is_taken_works():
    assert fo.parse_region("wait**100 <= 3").contains([[1], [1.1]]).tolist() == [True, False]
    assert fo.parse_region("abs(" * 20 + "x" + ")" * 20 + " <= 1").contains([-0.9])
