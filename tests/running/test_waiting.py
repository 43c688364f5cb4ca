"""Time limits, progress, forecasts, Ctrl-C, drift and consoles. Time here is a clock of our own."""

import datetime
import itertools
import os
import re
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest

import feasopt as fo
from feasopt._inputs.timespans import seconds_in
from feasopt._running import progress
from margins import at_most


@pytest.fixture
def slow(monkeypatch):
    """Return a simulator whose every call moves the clock on by a second. It counts them."""

    def shop(rng, x):
        shop.calls.append(x)
        return {"y": rng.normal(x), "cost": rng.normal(abs(x))}

    shop.calls = []
    for name in ("time", "monotonic"):
        monkeypatch.setattr(time, name, lambda: 1e9 + len(shop.calls))
    return shop


def asking(f):
    designs = fo.grid(f, x=[0, -3, 3])
    return {
        "classify": partial(fo.classify, designs, "y <= 0"),
        "paper": partial(fo.classify, designs, "y <= 0", fo.BaturKim(0.01)),
        "ordered": partial(fo.classify, designs, "y <= 0", monotone={"y": 1}),
        "select": partial(fo.select, designs, "y <= 0", minimize="cost"),
        "known": partial(fo.select, designs, "y <= 0", minimize=lambda x: abs(x)),
        "climb": partial(fo.select, designs, "y <= 0", minimize=lambda x: -x, monotone={"y": 1}),
        "sweep": partial(fo.sweep, designs, {"y": [0]}),
        "threshold": partial(fo.threshold, f, "y <= 0.3", {"x": (-9, 9)}, within=0.01),
    }


@pytest.mark.parametrize("limit", [1, 7, 33, 250])
@pytest.mark.parametrize("kind", asking(lambda rng, x: 0))
def test_every_kind_of_run_stops_at_its_limit(kind, limit, slow):
    found = asking(slow)[kind](time_limit=limit, rng=0)
    assert len(slow.calls) == limit and "time limit" in " ".join(found.notes)
    assert getattr(found, "status", "undecided") == "undecided" and str(found)


def test_what_was_cheap_is_decided_and_a_store_carries_on(slow, tmp_path):
    designs = fo.grid(slow, x=[3 + k for k in range(30)])
    call = partial(fo.classify, designs, "y <= 0", rng=0, store=tmp_path / "s.db")
    assert len(call(time_limit="2m").infeasible) >= 5
    later = call()
    assert later.reused == 120 and later.n.tolist() == [20] * 30


def test_close_cases_wait_for_those_that_can_be_settled_in_time(slow):
    designs = fo.grid(slow, x=[*np.linspace(-0.01, 0.01, 12), 0.6, -0.6])
    assert len(fo.classify(designs, "y <= 0", time_limit=700, rng=0).undecided) == 12


def test_a_limit_that_is_not_reached_changes_nothing(slow):
    call = partial(fo.classify, fo.grid(slow, x=[-0.3, 0.5, 2]), "y <= 0", rng=0)
    assert str(call(time_limit=datetime.timedelta(days=400))) == str(call())


def test_lengths_of_time():
    given = ["90", "90s", "1.5m", "1 min 30 seconds", "0.025H", 90, np.timedelta64(90, "s")]
    assert [seconds_in("t", each) for each in given] == [90] * 7 and seconds_in("t", "5ms") == 0.005
    for bad in ("soon", "1:30", "1h 30", "3 months", 0, -1, True, np.nan):
        with pytest.raises(fo.InputError, match="10m"):
            seconds_in("t", bad)


@pytest.mark.parametrize("kind", ["classify", "ordered", "select", "climb", "sweep", "threshold"])
def test_a_function_is_given_the_result_so_far(kind, slow):
    seen = []
    last = asking(slow)[kind](progress=seen.append, budget=90, rng=0)
    totals = [each.n.sum() for each in seen]
    assert len(seen) > 5 and totals == sorted(totals) and {*map(type, seen)} == {type(last)}


def test_a_log_gets_lines_that_say_what_it_waits_for(monkeypatch, capsys):
    for name in ("_BEFORE_A_BAR", "_BEFORE_A_LINE", "_BETWEEN_NEWS"):
        monkeypatch.setattr(progress, name, 0.01)
    designs, lines = fo.grid(lambda rng, x: time.sleep(0.002) or rng.normal(x), x=[0, 3]), []

    for wanted in (None, False):
        fo.classify(designs, "y <= 0", budget=400, progress=wanted, rng=0)
        lines.append(capsys.readouterr().err)
    said = r"1 of 2 decided. Waiting for 'x=0', whose y is .* against 0. Time left: .*tolerance="
    assert re.search(said, lines[0]) and lines[0].isascii() and not lines[1]


def test_the_forecast_holds_most_runs():
    means = np.exp(np.random.default_rng(0).uniform(np.log(0.03), np.log(0.4), 400))
    call = partial(fo.classify, fo.Normal(means), "x <= 0", fo.Anytime(scope="each"), rng=0)
    early, needed, held = call(max_per_system=100), call().n - 100, []
    for i in early.undecided:
        ends = [int(k) for k in re.findall(r"\d+", early.cautions[i].replace(",", ""))]
        held.append(ends[0] <= needed[i] <= (ends[1] if len(ends) > 1 else np.inf))
    at_most(1 - np.mean(held), 0.2, len(held))


@pytest.mark.parametrize(
    "text", ["y <= 0", "60 * y >= 0", "P(y > 0) <= 50%", "y / cost <= 0", "y + cost <= 5"]
)
def test_the_tolerance_that_is_offered_would_end_it(text):
    system = [fo.Batched(lambda rng, n: {"y": rng.normal(0, 1, n), "cost": rng.normal(5, 1, n)})]
    for ask, question in ((fo.classify, text), (fo.sweep, None)):
        key, relation, limit = re.fullmatch(r"(.*) ([<>])= (.*)", text).groups()
        limits = {key: [0.5 if "%" in limit else float(limit)]}
        question = (
            {"region": text} if question else {"upper" if relation == "<" else "lower": limits}
        )
        question |= {"n0": 400} if ask is fo.sweep else {"method": fo.Anytime(n0=400)}
        call = partial(ask, system, **question, max_per_system=400, rng=0)
        offered = float(re.search(r"tolerance=\{.*: (.*)\}", " ".join(call().notes))[1])
        assert "undecided" not in call(tolerance={key: 1.03 * offered}).verdicts
        assert "undecided" in call(tolerance={key: 0.2 * offered}).verdicts


@pytest.mark.skipif(
    signal.getsignal(signal.SIGINT) is not signal.default_int_handler, reason="Ctrl-C is ignored"
)
def test_ctrl_c_in_a_finaliser_is_not_lost_and_shows_the_table():
    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    calls = itertools.count()

    def shop(rng, x):
        if next(calls) == 90:
            Finalised()
        return rng.normal(x)

    with pytest.raises(fo.Interrupted, match=r"x=3 +infeasible") as caught:
        fo.classify(fo.grid(shop, x=[0, 3]), "y <= 0", rng=0)
    assert next(calls) == 91 and caught.value.result.infeasible == ["x=3"]


def test_designs_take_turns_and_a_drift_draws_a_caution():
    order = []

    def live(rng, x):
        order.append(x)
        return rng.normal(x + len(order) / 20)

    found = fo.classify(fo.grid(live, x=[0, 1, 2]), "y <= 50", rng=0)
    assert order[:6] == [0, 1, 2] * 2 and any("drifts" in each for each in found.cautions)


@pytest.mark.parametrize("noise", ["normal", "lognormal", "mostly zero"])
@pytest.mark.slow
def test_independent_replications_draw_none(noise):
    def shop(rng):
        return (
            rng.normal()
            if noise == "normal"
            else rng.lognormal(0, 2) * (noise == "lognormal" or rng.random() < 0.2)
        )

    call = partial(fo.classify, [shop] * 5, "y <= 1e9", max_per_system=20)
    at_most(np.mean(["drifts" in str(call(rng=k)) for k in range(60)]), 0.002, 60)


PRINTS = """
import contextlib, feasopt as fo
from feasopt._cli import main
region = fo.Polyhedron([[1, 1], [1, -2]], [1, 0])
print(fo.models.touching_rectangle(region, [3, 1], [1.5, 1]))
systems = fo.Normal(range(200), names=[f"é→{k}" for k in range(200)])
found = fo.classify(systems, "x <= 5 ± 0.1", max_per_system=30)
print(found, found.region, found.guarantee, fo.select(systems, minimize=0))
print(fo.compare(fo.Normal([9]), "x <= 1", [fo.Anytime()], 2))
for command in ("run", "select", "sweep", "threshold", "assess", "compare", "solvers"):
    with contextlib.suppress(SystemExit):
        main([command, "--help"])
"""


@pytest.mark.parametrize("encoding", ["ascii", pytest.param("cp1252", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_nothing_printed_raises(encoding):
    env = os.environ | {"PYTHONIOENCODING": encoding}
    done = subprocess.run([sys.executable, "-c", PRINTS], capture_output=True, env=env)
    assert done.returncode == 0, done.stderr
    assert b"u0 - t <= 0" in done.stdout


def test_checking_a_store_leaves_time_to_carry_on(slow, tmp_path):
    call = partial(fo.classify, fo.grid(slow, x=range(40)), "y <= 20", store=tmp_path / "s", rng=1)
    first = call(max_per_system=30)
    later = call(time_limit=20)
    assert later.feasible == first.feasible and later.n.sum() > first.n.sum()
    assert "no time to check the store" in " ".join(later.notes)
