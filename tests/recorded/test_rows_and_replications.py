"""Tables whose rows are steps, events or metrics, as simulation tools write them."""

import numpy as np
import pandas as pd
import pytest

import feasopt as fo
from margins import at_most

WAIT = fo.parse_region("wait <= 6")
RNG = np.random.default_rng(0)
STEPS = pd.DataFrame(
    [(plan, run, step, RNG.normal(5)) for plan in "ab" for run in (1, 2, 3) for step in range(5)],
    columns=["plan", "replication", "step", "wait"],
)


@pytest.fixture(params=["frame", "file"])
def assess(request, tmp_path):
    def assess(data, region=WAIT, by="plan", **options):
        if isinstance(data, str) or request.param == "file":
            text = data if isinstance(data, str) else data.to_csv(index=False)
            (data := tmp_path / "runs.csv").write_text(text)
        return fo.assess(data, region, by, **options)

    return assess


@pytest.mark.parametrize("name", ["RunId", "iteration", "[run number]", "repetition", "seed"])
@pytest.mark.parametrize("order", [["plan", "replication"], ["step", "replication"]])
@pytest.mark.parametrize("without", [[], ["step"]])
def test_a_number_that_repeats_is_refused(assess, name, order, without):
    rows = pd.concat([STEPS.assign(step=STEPS.step + 5 * k, wait=STEPS.wait + k) for k in range(3)])
    rows = rows.sort_values(order).drop(columns=without).rename(columns={"replication": name})
    with pytest.raises(fo.DataError, match=r"15 rows of one system.*--per-run.*--by"):
        assess(rows)
    assert list(assess(rows, per_run="rows").n) == [45, 45]


@pytest.mark.parametrize("how", ["mean", "sum", "last", "max", "min"])
def test_per_run_equals_pandas(assess, how):
    expected = STEPS.groupby(["plan", "replication"]).wait.agg(how).groupby("plan")
    shuffled = STEPS.sample(frac=1, random_state=0).rename(columns={"replication": "world"})
    frame = assess(shuffled, run="world", per_run=how).to_frame().sort_index()
    np.testing.assert_allclose(frame["mean_wait"], expected.mean())
    np.testing.assert_allclose(frame["stderr_wait"], expected.sem())


def test_warmup_is_dropped_from_each_run(assess):
    expected = STEPS[STEPS.step >= 2].groupby("plan").wait.mean()
    np.testing.assert_allclose(assess(STEPS, per_run="mean", warmup=2).means[:, 0], expected)
    with pytest.raises(fo.DataError, match="leaves nothing"):
        assess(STEPS, per_run="mean", warmup=5)


def test_a_missing_by_column_is_named(assess):
    with pytest.raises(fo.DataError, match="add 'plan' to by"):
        assess(STEPS[STEPS.step == 0], by=None)


def test_appended_batches_get_a_note(assess):
    one, two = STEPS[STEPS.step == 0], STEPS[STEPS.step == 1]
    result = assess(pd.concat([one, two]).drop(columns="step"))
    assert list(result.n) == [6, 6] and "starts again" in result.notes[0]
    again = assess(pd.concat([one, one]))
    assert list(again.n) == [3, 3] and "Counted once" in again.notes[0]
    steps = assess(pd.concat([STEPS, STEPS.assign(wait=STEPS.wait + 1)]), per_run="sum")
    assert list(steps.n) == [6, 6] and "starts again" in str(steps)
    assert steps.means[0, 0] == pytest.approx(5 * STEPS.wait[:15].mean() + 2.5)


def test_a_seed_that_was_run_twice_counts_once(assess):
    rows = pd.DataFrame({"plan": "a", "seed": [7, 7, 8, 8, 9], "wait": [5.1, 5.1, 6.1, 6.1, 5.3]})
    for counter in ({}, {"iteration": [0, 1, 0, 1, 0]}, {"RunId": range(5)}):
        result = assess(rows.assign(**counter))
        assert (result.n[0], result.means[0, 0], result.undecided) == (3, pytest.approx(5.5), ["a"])
    assert assess(rows.assign(seed=42, iteration=range(5))).n[0] == 5


def test_real_mesa_output():
    import mesa

    class Shop(mesa.Model):
        def __init__(self, doors, seed=None):
            super().__init__(seed=seed)
            self.doors, self.datacollector = doors, mesa.DataCollector({"wait": "wait"})

        def step(self):
            self.wait = self.random.expovariate(self.doors)
            self.datacollector.collect(self)

    grid, quiet = {"doors": [1, 2], "seed": range(4)}, {"display_progress": False}
    rows = pd.DataFrame(mesa.batch_run(Shop, grid, max_steps=9, data_collection_period=1, **quiet))
    with pytest.raises(fo.DataError, match="'RunId' is 0"):
        fo.assess(rows, WAIT, "doors")
    result = fo.assess(rows, WAIT, "doors", per_run="mean")
    np.testing.assert_allclose(result.means[:, 0], rows.groupby("doors").wait.mean())
    assert list(result.n) == [4, 4]


def test_mesa_runs_of_two_designs_are_not_pooled(assess):
    rows = pd.DataFrame({"RunId": range(8), "iteration": np.arange(8) // 2, "doors": [1, 2] * 4})
    with pytest.raises(fo.DataError, match="add 'doors' to by"):
        assess(rows.assign(wait=RNG.normal(size=8)), by=None)


NETLOGO = (
    '"BehaviorSpace results (NetLogo 6.4.0)"\n"m.nlogo"\n"x"\n"min-pxcor","max-pxcor"\n"0","9"\n'
)


def test_netlogo(assess):
    table = NETLOGO + '"[run number]","doors","[step]","wait"\n'
    table += "".join(f'"{r}","{1 + r // 3}","{s}","{r + s}"\n' for s in range(3) for r in (2, 1, 3))
    with pytest.raises(fo.DataError, match="--per-run"):
        assess(table, by="doors")
    assert assess(table, by="doors", per_run="last").means[:, 0].tolist() == [3.5, 5]
    assert "different values of 'doors'" in str(assess(table, by=None, per_run="last"))
    with pytest.raises(fo.DataError, match=r"runs are in columns.*table form"):
        assess(
            NETLOGO + '"[run number]","1","2"\n\n"[final value]","wait","wait"\n,"4","5"\n', by=None
        )


def test_rows_that_were_quoted_whole(assess):
    text = '"plan,""wait"""\n"a,""4.5"""\n"a,""5.5"""\n'
    assert assess(text).means.tolist() == [[5.0]]
    assert assess('"wait"\n"4,5"\n"5,5"\n', by=None).means.tolist() == [[5.0]]


WIDE = STEPS[STEPS.step == 0].drop(columns="step").assign(lost=RNG.random(6), busy=np.nan)
LONG = WIDE.melt(["plan", "replication"], var_name="metric")


@pytest.mark.parametrize("by", ["plan", None])
@pytest.mark.parametrize("order", ["metric", "replication"])
def test_a_long_table_equals_the_wide_one(assess, order, by):
    region = fo.parse_region(["wait + lost <= 6"])
    wide, long = (rows if by else rows[rows.plan == "a"] for rows in (WIDE, LONG))
    expected, long = assess(wide, region, by), long.sort_values(order)
    renamed = long.rename(columns={"metric": "what", "value": "x"}).assign(y=1.5)
    for found in (assess(long, region, by), assess(renamed, region, by, metric="what", value="x")):
        np.testing.assert_allclose(found.means[np.argsort(found.names)], expected.means)
    with pytest.raises(fo.DataError, match="--value"):
        assess(renamed, region, by)
    with pytest.raises(fo.DataError, match="has no 'lost'"):
        assess(long.drop(long[long.metric == "lost"].index[0]), region, by)


def test_metrics_are_never_pooled(assess):
    for rows in (LONG.dropna(), LONG.dropna().drop(columns="replication")):
        with pytest.raises(fo.DataError, match="several metrics"):
            assess(rows, fo.parse_region("value <= 6"))


def test_omnet(assess):
    scalars = "run,repetition,Module,Name,\n"
    scalars += "".join(
        f"N-{k},{k},{m},wait,{k + len(m)}\n" for k in range(3) for m in ("up", "down")
    )
    assert assess(scalars, by="Module").means[:, 0].tolist() == [3, 5]
    records = "run,type,module,name,attrname,attrvalue,value\n" + "".join(
        f"G-{k},runattr,,,repetition,{k % 3},\nG-{k},itervar,,,load,{k // 3},\n"
        f"G-{k},scalar,N.q,wait,,,{k}\nG-{k},attr,N.q,wait,unit,s,\nG-{k},scalar,N.q,drops,,,nan\n"
        for k in range(6)
    )
    assert assess(records, by="load").means[:, 0].tolist() == [1, 4]
    with pytest.raises(fo.DataError, match="add 'load' to by"):
        assess(records, by=None)


def test_simmer_attributes(assess):
    rows = STEPS.rename(columns={"step": "time", "wait": "value"}).assign(name="c", key="wait")
    with pytest.raises(fo.DataError, match="--per-run"):
        assess(rows)
    result = assess(rows.assign(time=rows.time**2), per_run="mean")
    np.testing.assert_allclose(result.means[:, 0], STEPS.groupby("plan").wait.mean())
    assert "no average over time" in str(result)


@pytest.mark.parametrize("label", ["#N/A", "#REF!", "#DIV/0!", "#NAME?", "#WERT!", "Err:502"])
def test_an_error_is_not_a_system(assess, label):
    with pytest.raises(fo.DataError, match="spreadsheet's error"):
        assess(pd.DataFrame({"plan": ["#1", label], "wait": [1, 2]}))


def test_formulas_that_were_never_calculated_are_not_zeros(tmp_path):
    import xlsxwriter

    def book(*values):
        with xlsxwriter.Workbook(tmp_path / "runs.xlsx") as made:
            page = made.add_worksheet()
            page.write(0, 0, "wait")
            for i, value in enumerate(values, start=1):
                page.write_formula(i, 0, "=600/60", value=value)
        return tmp_path / "runs.xlsx"

    with pytest.raises(fo.DataError, match="no saved value"):
        fo.assess(book(0, 0, 0), WAIT)
    assert fo.assess(book(10, 0, 5), WAIT).means[0, 0] == 5


def queue(seed, customers=10_000):
    """Waits in an M/M/1 queue at load 0.8, whose steady mean is 3.2."""
    rng = np.random.default_rng(seed)
    walk = np.cumsum(rng.exponential(0.8, customers) - rng.exponential(1, customers))
    return pd.DataFrame({"wait": walk - np.minimum.accumulate(np.minimum(walk, 0))})


def test_one_long_run_is_flagged_and_batches_mend_it():
    region, wrong = fo.parse_region("wait <= 3.2"), []
    for seed in range(40):
        assert "serial correlation" in fo.assess(queue(seed), region).cautions[0]
        batched = fo.assess(queue(seed, 40_000), region, batches=20, warmup=1990)
        wrong.append(bool(batched.feasible))
    at_most(np.mean(wrong), 0.05, 40)
    expected = queue(39, 40_000).wait[2000:].to_numpy().reshape(20, -1).mean(axis=1)
    assert batched.stderr[0, 0] == pytest.approx(expected.std(ddof=1) / np.sqrt(20))


def test_independent_rows_are_seldom_flagged():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"plan": np.arange(30_000) // 100, "wait": rng.exponential(size=30_000)})
    assert sum("serial" in text for text in fo.assess(rows, WAIT, "plan").cautions) <= 1


def test_a_store_is_assessed_with_the_sequential_tests(tmp_path):
    systems = {mean: lambda rng, mean=mean: {"wait": rng.normal(mean), "x": 2} for mean in (5, 7)}
    ran = fo.classify(systems, WAIT, rng=0, store=tmp_path / "s.db")
    before = (tmp_path / "s.db").read_bytes()
    found = fo.assess(tmp_path / "s.db", WAIT, report=["x"])
    assert (found.feasible, found.infeasible, list(found.n)) == (["5"], ["7"], list(ran.n))
    np.testing.assert_allclose(found.means, ran.means)
    assert "however often" in found.guarantee and (tmp_path / "s.db").read_bytes() == before


def test_omnet_records_whose_metric_is_named_once(assess):
    records = "run,type,module,name,attrname,attrvalue,value\n"
    records += "G-0,itervar,,,load,2,\nG-0,scalar,N.q,wait,,,4.5\n"
    assert assess(records, by="load").means.tolist() == [[4.5]]


def test_steps_without_a_known_counter_are_refused(assess):
    rows = STEPS.rename(columns={"replication": "world"})
    for steps in (rows, rows[rows.world == 1], rows.sort_values("step")):
        with pytest.raises(
            fo.DataError, match=r"'step' (counts up|starts again).*--run|'world' starts"
        ):
            assess(steps)
    with pytest.raises(fo.DataError, match="needs the column that numbers"):
        assess(rows[rows.world == 1], per_run="last")
    assert list(assess(rows.assign(step=RNG.integers(50, 55, 30))).n) == [15, 15]


@pytest.mark.parametrize("clock", ["[step]", "X.step.", "timestep"])
def test_last_follows_the_steps_and_not_a_parameter(assess, clock):
    rows = STEPS.rename(columns={"replication": "X.run.number.", "step": clock})
    rows.insert(0, "period", 100)
    found = assess(rows.sort_values(["plan", clock], ascending=[True, False]), per_run="last")
    np.testing.assert_allclose(
        found.means[:, 0], STEPS[STEPS.step == 4].groupby("plan").wait.mean()
    )


@pytest.mark.parametrize("how", ["mean", "sum", "last", "max"])
def test_a_row_for_each_agent(assess, how):
    rows = STEPS.merge(pd.DataFrame({"AgentID": range(5)}), how="cross").query("AgentID <= step")
    rows = rows.assign(wealth=RNG.normal(size=len(rows)))
    found = assess(rows, fo.parse_region("wait + wealth <= 6"), per_run=how, warmup=2)
    steps = rows[rows.step >= 2].groupby(["plan", "replication", "step"])
    steps = steps.agg({"wait": "first", "wealth": "mean" if how == "last" else how})
    expected = steps.groupby(["plan", "replication"]).agg(how).groupby("plan").mean()
    np.testing.assert_allclose(found.means, expected)


def test_events_without_a_clock(assess):
    rows = STEPS.drop(columns="step")
    found = assess(pd.concat([rows, rows.assign(wait=rows.wait + 1)]), per_run="sum")
    assert list(found.n) == [6, 6] and "starts again" in str(found)
    assert found.means[0, 0] == pytest.approx(5 * rows.wait[:15].mean() + 2.5)
    with pytest.raises(fo.DataError, match="add 'plan' to by"):
        assess(rows, by=None, per_run="sum")
    mixed = assess(rows.sort_values("replication", kind="stable"), by=None, per_run="mean")
    assert "different values of 'plan'" in str(mixed)


def batches_of(*sizes):
    numbers = np.concatenate([np.arange(size) for size in sizes])
    return pd.DataFrame({"plan": "a", "rep": numbers, "wait": RNG.normal(size=len(numbers))})


@pytest.mark.parametrize(
    "rows",
    [
        batches_of(2, 10, 30),
        batches_of(2, 2, 2, 2).assign(broke=[0, 1, 1, 0, 0, 0, 1, 1]),
        batches_of(4, 4).assign(time=[11, 12, 12, 11, 12, 11, 12, 13]),
        batches_of(4, 4).assign(seed=42),
        batches_of(4, 4).assign(wait=[0, 0, 1, 0, 0, 1, 1, 0]),
        batches_of(6).drop(columns="rep").assign(seed=42),
        batches_of(60).drop(columns="rep").assign(seed=42, time=[3, 4, 5, 4] * 15),
        batches_of(6).drop(columns="rep").assign(iteration=500),
        batches_of(6).drop(columns="rep").assign(run="baseline", time=[3, 1, 4, 1.5, 9, 2]),
    ],
)
def test_ordinary_replications_are_all_kept(assess, rows):
    found = assess(rows)
    assert (found.n[0], found.means[0, 0]) == (len(rows), pytest.approx(rows.wait.mean()))


def test_a_batch_that_was_appended_twice_counts_once(assess):
    one = batches_of(5)
    assert assess(pd.concat([one, one, batches_of(5)])).n[0] == 10
    assert list(assess(pd.concat([STEPS, STEPS]), per_run="mean").n) == [3, 3]


def test_a_run_in_several_stretches_is_explained(assess):
    days = pd.concat([STEPS.assign(day=day) for day in (1, 2)]).drop(columns="step")
    with pytest.raises(fo.DataError, match=r"add 'day' to by.*sort the rows by 'replication'"):
        assess(days, per_run="sum")
    assert list(assess(days.sort_values(["plan", "replication"]), per_run="sum").n) == [3, 3]


def test_netlogo_tables_that_were_joined(assess):
    head = NETLOGO + '"[run number]","doors","[step]","wait"\n'
    tables = (head + "".join(f'"{r}","1","9","{r + k}"\n' for r in (1, 2, 3)) for k in (0, 4))
    found = assess("".join(tables), by="doors")
    assert (found.n[0], found.means[0, 0]) == (6, 4)
