"""A store is reused only by the model that filled it."""

import os
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import feasopt as fo

REGION = fo.Box(upper=5)


def normal(mean):
    return lambda rng: rng.normal(mean)


def rare(size):
    return lambda rng: size * (rng.random() < 0.05)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"a": normal(3), "b": normal(1)}, {"a": normal(30), "b": normal(1)}),
        ([normal(3)], [normal(30), normal(3)]),
        ([rare(10)], [rare(1000)]),
        (
            [fo.Batched(lambda rng, n: rng.normal(3, 1, n))],
            [fo.Batched(lambda rng, n: rng.normal(4, 1, n))],
        ),
        (fo.Normal([3]), fo.Normal([30])),
    ],
)
def test_a_changed_model_is_refused_and_each_choice_works(tmp_path, before, after):
    path = tmp_path / "s.db"
    first = fo.classify(before, REGION, rng=1, store=path)
    content = path.read_bytes()
    assert fo.classify(before, REGION, store=path).reused == first.n.sum()
    with pytest.raises(fo.StoreError, match=r"stale for 1 system \(('a'|0)\).*check_store=False"):
        fo.classify(after, REGION, store=path)
    assert path.read_bytes() == content
    assert fo.classify(after, REGION, store=path, check_store=False).means[0] == first.means[0]
    assert fo.classify({"new": normal(30)}, REGION, store=path).infeasible == ["new"]


@pytest.mark.filterwarnings("ignore:.*ignores rng")
def test_where_the_check_cannot_be_made_it_says_so(tmp_path):
    fresh = np.random.default_rng(0)
    systems = {"own": lambda rng: fresh.normal(), "both": lambda rng: rng.random() + fresh.random()}
    fo.classify(systems, REGION, store=tmp_path / "s.db")
    assert "could not be checked for 2" in str(
        fo.classify(systems, REGION, store=tmp_path / "s.db")
    )
    assert "cannot check" in str(fo.Study(systems, REGION, store=tmp_path / "s.db").result())


def learner(accuracy, seeded=True):
    """Its timing comes from a generator of its own, so no seed repeats it."""
    clock = np.random.default_rng()

    def run(rng):
        noise = rng.normal(0, 0.01) if seeded else 0.0
        return {"accuracy": accuracy + noise, "time": clock.exponential(), "times": clock.random(3)}

    return run


@pytest.mark.filterwarnings("ignore:.*ignores rng")
@pytest.mark.parametrize("seeded", [True, False])
@pytest.mark.parametrize("timing", ["time <= 9", "P(time > 4) <= 50%", "p50(times) <= 2"])
def test_a_timing_does_not_switch_the_check_off(tmp_path, timing, seeded):
    settings = {"region": ["accuracy >= 0.8", timing], "store": tmp_path / "s.db", "budget": 100}
    fo.classify([learner(0.9, seeded)], **settings)
    same = str(fo.classify([learner(0.9, seeded)], **settings))
    assert "in 'time" in same and "The other outputs are as stored" in same
    with pytest.raises(fo.StoreError, match=r"'accuracy' was 0\.[89].*is now 0\.[56]"):
        fo.classify([learner(0.6, seeded)], **settings)


def test_a_timing_does_not_hide_a_rare_output_and_reports_are_checked(tmp_path):
    clock = np.random.default_rng(0)

    def model(size):
        def run(rng):
            return {"loss": rare(size)(rng)} | {f"t{k}": clock.random() ** 9 for k in range(9)}

        return [run]

    limits = [f"t{k} <= 50" for k in range(9)]
    settings = {"method": fo.Anytime(n0=60), "rng": 1, "store": tmp_path / "s.db"}
    fo.classify(model(1), limits, **settings)
    for region, report in (([*limits, "loss <= 5"], None), (limits, ["loss"])):
        with pytest.raises(fo.StoreError, match="'loss' was 1, and is now 1000"):
            fo.classify(model(1000), region, report=report, **settings)


def test_an_unused_output_may_differ(tmp_path):
    systems = [lambda rng: {"x": rng.normal(), "clock": time.perf_counter()}]
    for _ in range(2):
        result = fo.classify(systems, fo.Box(upper={"x": 5}), store=tmp_path / "s.db")
    assert result.notes == ("Reused 20 replications from the store.",)


def test_numpys_version_is_recorded(tmp_path):
    fo.classify([normal(3)], REGION, store=tmp_path / "s.db")
    with closing(sqlite3.connect(tmp_path / "s.db", isolation_level=None)) as db:
        assert dict(db.execute("SELECT * FROM settings"))["numpy"] == np.__version__
        db.execute("UPDATE settings SET value = '1.0' WHERE key = 'numpy'")
    assert "NumPy 1.0" in str(fo.classify([normal(3)], REGION, store=tmp_path / "s.db"))


def test_format_1_passes_the_check_and_is_assessed(tmp_path):
    path = shutil.copy(Path(__file__).with_name("format-1.sqlite"), tmp_path)
    systems = {"plain": lambda rng: {"x": rng.normal(-3)}}
    assert fo.classify(systems, fo.parse_region("x <= 0"), store=path).reused == 20
    assert fo.assess(path, fo.parse_region("x <= 0")).feasible == ["plain"]


@pytest.mark.slow
def test_a_set_names_the_same_stream_in_every_process():
    code = (
        "import feasopt as fo; name = (1, frozenset('abcdef'));"
        "print(fo.replicate({name: lambda rng: rng.random()}, name, 0, rng=0))"
    )
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": k}
        )
        for k in "12"
    }
    assert len(printed) == 1


def test_a_name_that_is_an_address_draws_a_warning(tmp_path):
    with pytest.warns(fo.FeasoptWarning, match="place in memory"):
        fo.classify({object(): normal(3)}, REGION, store=tmp_path / "s.db")
