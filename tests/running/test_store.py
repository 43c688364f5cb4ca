"""The store, with real processes and real kills."""

import gc
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import feasopt as fo

REGION = fo.parse_region("x <= 0")
MODEL = """
import json, os, sys, time
import feasopt as fo

def system(mean):
    def run(rng):
        time.sleep(float(os.environ.get("PAUSE", 0)))
        with open("calls", "a") as log:
            log.write(".")
        return {"x": rng.normal(mean)}
    return run

systems = {"a": system(-0.2), "b": system(0.25)}
"""
RUN = """
result = fo.classify(systems, fo.parse_region("x <= 0"), rng=1, **json.loads(sys.argv[1]))
print(json.dumps(result.to_dict()["systems"]))
"""


def start(folder, pause=0, code=RUN, **settings):
    command = [sys.executable, "-c", MODEL + code, json.dumps(settings)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=folder, env=os.environ | {"PAUSE": str(pause)}, **pipes)


def calls(folder):
    return (folder / "calls").stat().st_size if (folder / "calls").exists() else 0


def wait_for(folder, count, process):
    while calls(folder) < count:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)


def stored(path):
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        return db.execute("SELECT system, replication, outputs FROM replications").fetchall()


def counted(log, mean):
    def run(rng):
        log.append(1)
        return {"x": rng.normal(mean), "y": rng.normal(), "level": [1, 2], "tag": "=A1"}

    return run


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_resuming_after_kills_gives_the_unbroken_result(tmp_path, workers):
    expected = start(tmp_path).communicate()[0]
    needed, pause = calls(tmp_path), 0.01
    (tmp_path / "calls").unlink()
    for more in (1, 45, 70):
        before = calls(tmp_path), len(stored(tmp_path / "s.db")) if more > 1 else 0
        process = start(tmp_path, pause, store="s.db", workers=workers)
        wait_for(tmp_path, before[0] + more, process)
        process.kill()
        process.communicate()  # This ends only when the orphaned workers have gone too.
        lost = calls(tmp_path) - before[0] - (len(stored(tmp_path / "s.db")) - before[1])
        assert lost <= 0.25 / pause * workers + 2
    kept, before = len(stored(tmp_path / "s.db")), calls(tmp_path)
    assert start(tmp_path, store="s.db", workers=workers).communicate()[0] == expected != ""
    assert 0 < calls(tmp_path) - before == needed - kept + 2  # and one check of each system


def test_ctrl_c_loses_nothing_and_a_second_writer_is_refused(tmp_path):
    process = start(tmp_path, 0.02, store="s.db")
    wait_for(tmp_path, 5, process)
    with pytest.raises(fo.StoreError, match="in use by another run"):
        fo.Study(["a"], REGION, store=tmp_path / "s.db")
    process.send_signal(signal.SIGINT)
    assert "Interrupted" in process.communicate()[1]
    assert calls(tmp_path) - len(stored(tmp_path / "s.db")) <= 1


@pytest.mark.slow
def test_a_full_disk_leaves_the_file_whole(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))"
    assert "disk" in start(tmp_path, 0.001, code=limit + RUN, store="s.db").communicate()[1]
    assert stored(tmp_path / "s.db")
    assert start(tmp_path, store="s.db").communicate()[0] == start(tmp_path).communicate()[0]


def test_later_runs_simulate_only_the_rest(tmp_path):
    log, path = [], tmp_path / "s.db"
    systems = {"a": counted(log, -0.5), "b'; DROP TABLE replications; --": counted(log, 0.5)}
    first = fo.classify(systems, REGION, store=path)
    assert len(log) == first.n.sum()
    assert json.loads(stored(path)[0][2]).keys() == {"x", "y", "level", "tag"}
    systems["c"], region = counted(log, 0), fo.parse_region(["y + level[1] <= 2.4", "x <= 0.2"])
    del log[:]
    second = fo.classify(systems, region, fo.BaturKim(0.2), store=path)
    assert len(log) == (second.n - [*first.n, 0]).clip(0).sum() + 2
    assert second.reused == np.minimum(second.n, [*first.n, 0]).sum()
    assert f"Reused {second.reused} replications" in str(second)
    fresh = fo.classify(systems, region, fo.BaturKim(0.2), rng=first.seed)
    pd.testing.assert_frame_equal(second.to_frame(), fresh.to_frame(), check_exact=True)


@pytest.mark.parametrize("method", [fo.Anytime(), fo.BaturKim(0.1)], ids=repr)
@pytest.mark.parametrize(
    "systems", [fo.Normal([-0.3, 0.4]), [fo.Batched(lambda rng, n: rng.normal(0.3, 1, n))]]
)
def test_other_forms_of_system_resume_exactly(tmp_path, systems, method):
    settings = {"rng": 0, "store": tmp_path / "s.db"}
    fo.classify(systems, REGION, method, max_per_system=33, **settings)
    expected = fo.classify(systems, REGION, method, rng=0).to_frame()
    for _ in range(2):
        found = fo.classify(systems, REGION, method, **settings).to_frame()
        pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_a_study_continues_in_another_process(tmp_path):
    code = """
study = fo.Study(["a", "b"], fo.parse_region("x <= 0"), store="s.db")
study.tell("a", [-5.0 - j % 3 for j in range(20)])
study.tell("b", [4.0, 6.0], replications=[0, 7])
os.kill(os.getpid(), 9)
"""
    start(tmp_path, code=code).communicate()
    with fo.Study(["a", "b"], REGION, store=tmp_path / "s.db") as study:
        assert study.ask() == {"b": 18} and 7 not in study.pending("b")
        study.tell("b", [5.0] * 18)
    assert list(study.result().verdicts) == ["feasible", "infeasible"]
    study.tell("b", [7.0])
    assert len(stored(tmp_path / "s.db")) == 41


def test_a_store_that_is_read_or_copied_stays_with_its_run(tmp_path):
    path = tmp_path / "s.db"
    with fo.Study(["a", "b"], REGION, rng=1, store=path) as study:
        study.tell("a", [-1.0, -2.0, -6.0])
        assert fo.assess(path, REGION).means.tolist() == [[-3.0]]
        shutil.copy(path, tmp_path / "backup")
        with pytest.raises(fo.StoreError, match="in use by another run"):
            fo.Study(["a"], REGION, store=path)
        other = start(tmp_path, code='print(fo.assess("s.db", "x <= 0").n)' + RUN, store="s.db")
        printed, error = other.communicate()
        assert printed == "[3]\n" and "in use by another run" in error
        study.tell("b", [4.0])
    assert len(stored(path)) == 4
    assert {file.name for file in tmp_path.iterdir()} == {"s.db", "backup"}


def test_a_store_is_assessed_while_another_process_fills_it(tmp_path):
    process, seen = start(tmp_path, 0.002, store="s.db"), []
    wait_for(tmp_path, 1, process)
    while process.poll() is None:
        with suppress(fo.DataError):  # Nothing has been committed yet.
            seen.append(fo.assess(tmp_path / "s.db", REGION).n.sum())
    assert process.communicate()[1] == "" and len(stored(tmp_path / "s.db")) == calls(tmp_path)
    assert seen == sorted(seen) and any(count < calls(tmp_path) for count in seen)


def test_rows_wait_for_a_commit_that_failed(tmp_path, monkeypatch):
    monkeypatch.setattr("feasopt._running.store._WAIT_SECONDS", 0)
    study = fo.Study(["a"], REGION, store=(path := tmp_path / "a b?#%20.db"))
    with study, closing(sqlite3.connect(path, isolation_level=None)) as browser:
        browser.execute("BEGIN EXCLUSIVE")
        with pytest.raises(fo.StoreError, match="in use"):
            study.tell("a", [1.0, 2.0])
    assert len(stored(path)) == 2


def test_a_link_to_a_store_shares_its_lock_and_a_dropped_study_lets_go(tmp_path):
    study = fo.Study(["a"], REGION, store=tmp_path / "s.db")
    (tmp_path / "link").symlink_to(tmp_path / "s.db")
    with pytest.raises(fo.StoreError, match="in use by another run"):
        fo.Study(["a"], REGION, store=tmp_path / "link")
    del study
    gc.collect()
    assert {file.name for file in tmp_path.iterdir()} == {"s.db", "link"}


def sql(statement):
    def change(path):
        with closing(sqlite3.connect(path, isolation_level=None)) as db:
            db.execute(statement)

    return change


@pytest.mark.parametrize(
    ("change", "seed", "message"),
    [
        (lambda path: None, 2, "seed 1, not 2"),
        (lambda path: path.write_text("site,wait\n" * 50), 1, "not a feasopt store"),
        (lambda path: path.write_text("x"), 1, "not a feasopt store"),
        (sql("PRAGMA application_id = 0"), 1, "not a feasopt store"),
        (sql("PRAGMA user_version = 2"), 1, "Upgrade feasopt"),
        (sql("UPDATE replications SET outputs = '{'"), 1, "damaged"),
    ],
)
def test_a_wrong_file_is_refused_and_left_alone(tmp_path, change, seed, message):
    path, systems = tmp_path / "s.db", [counted([], -3)]
    fo.classify(systems, REGION, rng=1, store=path)
    change(path)
    before = path.read_bytes()
    with pytest.raises(fo.StoreError, match=message):
        fo.classify(systems, REGION, rng=seed, store=path)
    assert path.read_bytes() == before and [*tmp_path.iterdir()] == [path]


def test_a_missing_folder(tmp_path):
    with pytest.raises(fo.StoreError, match="folder exists"):
        fo.Study(["a"], REGION, store=tmp_path / "no" / "s.db")


def test_format_1_still_opens_and_its_streams_have_not_moved(tmp_path):
    path = shutil.copy(Path(__file__).with_name("format-1.sqlite"), tmp_path)
    systems = {
        "plain": lambda rng: {"x": rng.normal(-3)},
        "batched": fo.Batched(lambda rng, n: rng.normal(3, 1, n)),
    }
    reopened = fo.Study(systems, REGION, store=path).result()
    assert reopened.complete and reopened.seed == 11
    assert reopened.means.tolist() == fo.classify(systems, REGION, rng=11).means.tolist()
