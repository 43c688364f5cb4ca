"""JSON, Parquet, compressed files, runs in columns and durations give what a plain frame gives."""

import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import feasopt as fo
from feasopt._cli import main
from feasopt._recorded import clean, layout, sources
from feasopt._recorded.writing import write_csv

RNG = np.random.default_rng(0)
RUNS = pd.DataFrame({"plan": np.repeat(["007", "new"], 8), "rep": [*range(8)] * 2}).assign(
    wait=RNG.normal(4, 0.5, 16).round(3), cost=RNG.normal(100, 5, 16).round(1)
)
GROUPS = {plan: rows.drop(columns="plan") for plan, rows in RUNS.groupby("plan")}


def dumped(document):
    return lambda path: path.write_text(json.dumps(document, indent=1))


def wide(names):
    rows = RUNS.pivot(index="plan", columns="rep")
    return rows.set_axis([names.format(*key) for key in rows], axis=1).reset_index()


def by_object():
    long = RUNS.melt(["plan", "rep"], var_name="item")
    parts = [
        long.assign(object=name, statistic=statistic, value=long.value + shift)
        for name, statistic, shift in [("B", "Mean", 9), ("A", "Mean", 0), ("A", "Top", 5)]
    ]
    return pd.concat(parts).sort_values(["plan", "rep"], kind="stable")


def csv_of(frame):
    return lambda path: frame.to_csv(path, index=False)


LISTS = [{"plan": plan, "mean": 1, **rows.to_dict("list")} for plan, rows in GROUPS.items()]
CLOCK = RUNS.assign(wait=pd.to_timedelta(RUNS.wait, unit="s"))
FORMS = {
    **{
        orient: lambda path, orient=orient: RUNS.to_json(path, orient=orient)
        for orient in ("records", "columns", "index", "split", "table")
    },
    "lines": lambda path: RUNS.to_json(path, orient="records", lines=True),
    "pasted json": lambda path: path.write_text(
        f"```json\n// exported\n{RUNS.to_json(orient='records')}\n```\n"
    ),
    "pasted table": lambda path: path.write_text(
        "\x1b[1m" + RUNS.to_string().replace(" ", "\xa0") + "\x1b[0m", encoding="utf-8"
    ),
    "lists by name": dumped(RUNS.to_dict("list")),
    "hyperfine": dumped({"results": [each | {"exit_codes": [0] * 8} for each in LISTS]}),
    "pytest-benchmark": dumped(
        {
            "machine_info": {"cpu": {"flags": ["a", "b"]}, "caches": [{"size": 1}] * 5},
            "benchmarks": [
                {"params": {"plan": each["plan"]}, "stats": {k: each[k] for k in ("wait", "cost")}}
                for each in LISTS
            ],
        }
    ),
    "nested": dumped([{"plan": k, "runs": rows.to_dict("records")} for k, rows in GROUPS.items()]),
    "long json": lambda path: RUNS.melt(["plan", "rep"]).to_json(path, orient="records"),
    "parquet": lambda path: RUNS.set_index("plan").to_parquet(path),
    "parquet lists": lambda path: pd.DataFrame(LISTS).to_parquet(path),
    **{
        kind: lambda path, kind=kind: RUNS.to_csv(path, compression=kind)
        for kind in ("gzip", "bz2", "xz", "zip", "tar")
    },
    "packed json": lambda path: RUNS.to_json(path, orient="records", compression="gzip"),
    "runs in columns": csv_of(wide("{}_run{}")),
    "metrics in rows": csv_of(
        RUNS.melt(["plan", "rep"])
        .pivot(index=["plan", "variable"], columns="rep", values="value")
        .reset_index()
    ),
    "patterns": csv_of(wide("split{1}_test_{0}").assign(mean_test_wait=9)),
    "durations": csv_of(CLOCK),
    "durations in parquet": CLOCK.to_parquet,
    "long durations": csv_of(CLOCK.melt(["plan", "rep"])),
}
OPTIONS = {
    "patterns": {"across": ["split*_test_wait", "split*_test_cost"]},
    "metrics in rows": {"across": "*"},
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_every_form_gives_the_frames_result(form, tmp_path):
    FORMS[form](path := tmp_path / "runs")
    for region, options in [
        ("wait <= 4.2", {"tolerance": 0.1, "report": ["cost", "p50(cost)", "2*wait"]}),
        (
            ["wait <= baseline(wait) + 1", "P(cost > 99) <= 90%"],
            {"baseline": "007", "common": True},
        ),
    ]:
        found = fo.assess(path, region, "plan", **options, **OPTIONS.get(form, {}))
        pd.testing.assert_frame_equal(
            found.to_frame(), fo.assess(RUNS, region, "plan", **options).to_frame()
        )
        assert ("in seconds" in str(found)) == ("durations" in form)


def test_a_list_in_each_of_a_systems_records_is_one_run(tmp_path):
    records = [{"waits": RNG.random(k + 2).tolist(), "cost": k} for k in range(6)]
    (path := tmp_path / "runs").write_text("\n".join(map(json.dumps, records)))
    with pytest.raises(fo.DataError, match=r"each hold a list.*--per-run"):
        fo.assess(path, "waits <= 1")
    found = fo.assess(path, "waits <= 1", per_run="max")
    assert found.means[0, 0] == pytest.approx(np.mean([max(each["waits"]) for each in records]))
    study = fo.Study(["all"], needs := ["mean(waits) <= 1", "cost <= 9"], fo.Anytime(n0=6))
    study.tell("all", records)
    np.testing.assert_allclose(fo.assess(path, needs).means, study.result().means)


def test_systems_as_keys(tmp_path):
    for orient in ("list", "records"):
        dumped({plan: rows.to_dict(orient) for plan, rows in GROUPS.items()})(
            path := tmp_path / "x"
        )
        found = fo.assess(path, "wait <= 5", "key")
        np.testing.assert_allclose(found.means[:, 0], RUNS.groupby("plan").wait.mean())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"wait": 1}\n{"wait": 2}\n{"wai', "line 3: this is not valid JSON"),
        ('[{"wait": 1}, {"wait": null}]', "record 2, column 'wait': the value is missing"),
        ('[{"wait": 1, "wait": 2}]', "occurs twice"),
        ('[{"a": {"wait": 1}, "b": {"wait": 2}}]', "'a.wait', 'b.wait'"),
        ('{"wait": [1, 2], "cost": 3}', "'cost' has one value"),
        ('{"wait": [1, 2], "cost": [3]}', "of one length"),
        ("[" * 100_000, "nested too deeply"),
        (gzip.compress(b"wait\n1\n2\n", mtime=0)[:-5], "cut short"),
        (b"PAR1\0\0", "damaged Parquet"),
        ("wait,cost\n0:04:49,1\n5,1\n", "line 3.*mixes durations"),
        ("wait,cost\n5,1\n0:04:49,1\n", "line 3.*mixes durations"),
        ("wait,cost\n4:49,1\n", "h:mm:ss"),
        ("plan,wait_1,wait_2\na,1,2\n", r"--across 'wait_\*'"),
        ("wait_run1,wait_run2,cost\n1,2,3\n", "'cost' has one value"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(content, message, tmp_path):
    (path := tmp_path / "runs").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    with pytest.raises(fo.DataError, match=message):
        fo.assess(path, ["wait <= 5", "cost <= 5"][: 1 + ("cost" in str(content))])


def test_limits_apply_to_what_is_unpacked(tmp_path, monkeypatch):
    rows, path = pd.DataFrame({"wait": [1.5] * 9000}), tmp_path / "runs"
    monkeypatch.setattr(sources, "MAX_FILE_BYTES", 20_000)
    for kind in ("gzip", "bz2", "xz", "zip"):
        rows.to_csv(path, compression=kind, index=False)
        with pytest.raises(fo.DataError, match="unpacks to more than"):
            fo.assess(path, "wait <= 5")
    monkeypatch.setattr(layout, "MAX_CELLS", 1000)
    pd.DataFrame({"wait": [[1.5] * 9000]}).to_parquet(path)
    with pytest.raises(fo.DataError, match="limit"):
        fo.assess(path, "wait <= 5")


def test_archives_zstandard_and_the_quick_reader(tmp_path, monkeypatch):
    import pyarrow as pa

    with zipfile.ZipFile(path := tmp_path / "runs", "w") as archive:
        for name in ("a.csv", "b.csv"):
            archive.writestr(name, "wait\n1\n")
    with pytest.raises(fo.DataError, match="holds 2 files"):
        fo.assess(path, "wait <= 5")
    path.write_bytes(pa.compress(RUNS.to_csv().encode(), "zstd", asbytes=True))
    for module in (clean, sources):
        monkeypatch.setattr(module, "HEAD_BYTES", 200)
    monkeypatch.setattr(sources, "read_delimited", None)
    assert fo.assess(path, "wait <= 5", "plan").means[0, 0] == pytest.approx(RUNS.wait[:8].mean())
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(fo.DataError, match="pip install pyarrow"):
        fo.assess(path, "wait <= 5")


def test_a_workbooks_times(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for cell in ("wait", pd.Timestamp("00:04:49").time(), pd.Timedelta("26h").to_pytimedelta()):
        book.active.append([cell])
    book.save(tmp_path / "runs.xlsx")
    assert fo.assess(tmp_path / "runs.xlsx", fo.Box(upper=[5])).means[0, 0] == (289 + 93_600) / 2


def test_runs_in_columns_may_be_fewer_but_have_no_gap(tmp_path, capsys):
    (path := tmp_path / "runs").write_text(
        "bench,t_1_s,t_2_s,t_3_s\nold,1,2,6\nnew,4,6,\nMean,2,4,6\n"
    )
    flags = ["--by", "bench", "--across", "t_*_s", "--require", "time <= 9", "--json"]
    assert main(["assess", str(path), *flags]) == 0
    assert [each["n"] for each in json.loads(capsys.readouterr().out)["systems"]] == [3, 2]
    assert fo.assess(path, "x <= 9", "bench", across={"x": "t_*_s"}).means.tolist() == [[3], [5]]
    path.write_text("t_1_s,t_2_s,t_3_s\n1,,6\n")
    with pytest.raises(fo.DataError, match="missing"):
        fo.assess(path, "x <= 9", across="t_*_s")


@pytest.mark.parametrize("metric", [None, ["object", "item", "statistic"]])
def test_a_metric_that_several_columns_name(metric):
    rows, expected = by_object(), RUNS.groupby("plan")[["wait", "cost"]].mean()
    found = fo.assess(rows, ["`A.wait.Mean` <= 5", "B_cost <= 200"], "plan", metric=metric)
    np.testing.assert_allclose(found.means, expected + np.array([0, 9]))
    for table in (rows, rows.drop(columns="rep")):
        for name in ("wait", "A_wait"):
            with pytest.raises(fo.DataError, match=r"several rows.*`.*Top`"):
                fo.assess(table, f"{name} <= 5", "plan", metric=metric)


def test_a_replication_without_the_metric_is_pointed_out():
    long = RUNS.melt(["plan", "rep"])
    assert "Left out" not in str(fo.assess(long, "wait <= 5", "plan"))
    assert "that have no 'wait'" in str(fo.assess(long[1:], "wait <= 5", "plan"))


def test_csv_for_excel(tmp_path):
    write_csv(path := tmp_path / "out.csv", ["name", "a", "b"], [["Thé", np.nan, -np.inf]])
    assert path.read_bytes() == "name,a,b\r\nThé,,'-inf\r\n".encode("utf-8-sig")
    write_csv(path, ["name"], [["tea"]])
    assert path.read_bytes() == b"name\r\ntea\r\n"
