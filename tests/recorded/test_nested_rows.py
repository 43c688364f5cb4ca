"""Runs and their steps are found from the rows, whatever the columns are called."""

import numpy as np
import pandas as pd
import pytest

import feasopt as fo
from feasopt._recorded.reading import read_replications

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    [(plan, sim, day) for plan in "ab" for sim in range(1, 6) for day in range(20)],
    columns=["plan", "sim", "day"],
).assign(cases=RNG.poisson(5, 200), other=RNG.normal(size=200))
FORMS = {
    "by run": ROWS,
    "by step": ROWS.sort_values(["day", "sim"]),
    "shuffled": ROWS.sample(frac=1, random_state=0),
    "uneven runs": ROWS[ROWS.day < 4 * ROWS.sim],
    "events": ROWS.assign(day=ROWS.day + RNG.random(200)),
    "named runs": ROWS.assign(sim=ROWS.sim.map(dict(enumerate("xqdwez")))),
    "dates": ROWS.assign(day=pd.to_datetime(ROWS.day, unit="D")),
    "agents": ROWS.merge(pd.DataFrame({"person": range(3)}), how="cross"),
    "a file for each run": ROWS.assign(file=ROWS.sim),
    "steps counted throughout": ROWS.assign(iteration=range(200)),
    "a running total": ROWS.assign(cases=ROWS.groupby(["plan", "sim"]).cases.cumsum(), day=0),
    "two short runs": ROWS.query("sim <= 2 and day < 3"),
    "long runs": ROWS.loc[ROWS.index.repeat(15)].assign(day=np.arange(3000) % 300),
}


@pytest.fixture(params=["frame", "file"])
def assess(request, tmp_path):
    def assess(rows, region="cases <= 6", **options):
        if request.param == "file":
            rows.to_csv(rows := tmp_path / "runs.csv", index=False)
        return fo.assess(rows, region, "plan", **options)

    return assess


@pytest.mark.parametrize("form", FORMS)
def test_steps_are_refused_and_the_advice_works(assess, form):
    rows = FORMS[form]
    for region in ("cases <= 6", "p90(cases) <= 6"):
        with pytest.raises(fo.DataError, match=r"--run.*--per-run"):
            assess(rows, region)
    found = assess(rows, run="sim", per_run="mean").to_frame().sort_index()
    expected = rows.groupby(["plan", "sim"]).cases.mean().groupby("plan").sem()
    np.testing.assert_allclose(found["stderr_cases"], expected)
    assert assess(rows, per_run="rows").n.sum() == len(rows)


@pytest.mark.parametrize("form", ["by run", "by step", "shuffled", "uneven runs", "events"])
def test_the_runs_are_taken_only_where_the_clock_is_known(assess, form):
    found = assess(FORMS[form].rename(columns={"day": "time"}), per_run="mean")
    assert list(found.n) == [5, 5] and "Took 'sim'" in str(found)
    for clock in ("day", "iteration"):
        if clock == "day" or form in ("by run", "shuffled"):
            with pytest.raises(fo.DataError, match="--run"):
                assess(FORMS[form].rename(columns={"day": clock}), per_run="mean")


@pytest.mark.parametrize("cell", ["", "n/a"])
def test_a_step_with_no_run_is_not_a_run_of_its_own(assess, cell):
    rows = ROWS.assign(sim=[cell, *ROWS.sim[1:]])
    with pytest.raises(fo.DataError, match="no run's number"):
        assess(rows, run="sim", per_run="mean")


def test_an_index_and_a_long_table_show_their_steps_too():
    long = ROWS.melt(["plan", "sim", "day"])
    for rows in (ROWS.set_index(["sim", "day"]), long):
        with pytest.raises(fo.DataError, match="'day' starts again for each value of 'sim'"):
            fo.assess(rows, "cases <= 6", "plan")


@pytest.mark.parametrize("count", [60, pytest.param(600, marks=pytest.mark.slow)])
def test_replications_are_not_taken_for_steps(count):
    rng = np.random.default_rng(count)
    for n in rng.integers(4, 60, count):
        rows = pd.DataFrame({"id": range(n), "setting": 3, "half": np.arange(n) * 2 // n})
        rows = rows.assign(cases=rng.random(n), time=rng.random(n), failed=rng.random(n) < 0.1)
        rows = rows.assign(lost=rng.poisson(0.5, n), word=rng.choice(["ok", "slow"], n))
        assert read_replications(rows, outputs=["cases"]).counts.tolist() == [n]
