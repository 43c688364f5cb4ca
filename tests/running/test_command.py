"""Programs as simulators, and workers among unruly simulators."""

import os
import random
import subprocess
import sys
import tempfile
import threading
import time
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import feasopt as fo
from feasopt._cli import main
from feasopt._simulation import workers
from feasopt._simulation.outputs import Unusable
from feasopt._simulation.printed import outputs_in

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the programs are shell scripts")
RNG = np.random.default_rng(0)


def sh(script, *arguments, **settings):
    return fo.Command(["sh", "-c", script, "sh", *arguments], **settings)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.chdir(tmp_path)
    return folder


def has_ended(pid):
    for _ in range(500):
        state = subprocess.run(
            ["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True
        )
        if state.stdout.strip()[:1] in ("", "Z"):
            return True
        time.sleep(0.02)
    return False


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "starting\nwait = 3.5\nmean cost: -1e2\nok=true\n",
            {"wait": 3.5, "mean cost": -100, "ok": 1},
        ),
        ("wait=3, cost=4 lost=0", {"wait": 3, "cost": 4, "lost": 0}),
        ('{"wait": 1}\nlog {x}\n{\n "wait": 2,\n "p": {"a": 3}\n}\ndone', {"wait": 2, "p_a": 3}),
        ('{"config": 1}\nwaits: [1, 2]', {"config": 1, "waits": [1, 2]}),
        ('{"wait": 1}\n{"p": {"wait": 2}, "wait": ', {}),
        ("x = 1.5D+01", {"x": 15}),
    ],
)
def test_what_is_read(text, expected):
    assert outputs_in(text) == expected


@pytest.mark.parametrize("text", ["x: 3 ms", "x = 1,200", "x=1\nx=2", "x: 0:03:10", "x=1_0"])
def test_what_is_not_guessed_at(text):
    assert isinstance(outputs_in(text)["x"], Unusable)


def test_a_placeholder_stays_inside_its_argument(scratch):
    command = sh(
        'echo n=$#; echo size=${#1}; echo seed=$2; touch "$3/f"', "<{word}>", "{seed}", "{dir}"
    )
    found = command(np.random.default_rng(1), word="a b; $(exit 9) {seed}")
    assert (found["n"], found["size"]) == (3, 23) and found["seconds"] > 0
    assert found["seed"] == np.random.default_rng(1).integers(2**31) and not list(scratch.iterdir())
    assert sh("echo seconds=7")(RNG)["seconds"] == 7


def test_parse_reads_a_file():
    def parse(process, folder):
        return {"y": float((folder / "out").read_text()), "code": process.returncode}

    assert sh("echo 4 > $1/out", "{dir}", parse=parse)(RNG)["y"] == 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fo.Command("./no-such-program {seed}"), "not found"),
        (lambda: fo.grid(fo.Command("echo {tils}"), tills=[1]), "tils.*tills"),
        (lambda: fo.classify([fo.Command("echo {tills}")], "y <= 1"), "tills"),
        (lambda: fo.threshold(fo.Command("echo {y}"), "y <= 1", {"x": [1, 2]}), "placeholder"),
        (lambda: fo.Command("echo 1 | cat"), "no shell"),
        (lambda: fo.Command("echo 'a"), "quotation"),
    ],
)
def test_refused_before_anything_runs(call, message):
    with pytest.raises(fo.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("script", "timeout", "message"),
    [
        ("exit 3", None, "exit code was 3"),
        ("sleep 60", 0.3, "timeout of 0.3 s"),
        ("echo y: soon", None, "not a plain number.*exit code was 0"),
        ("echo z=1", None, "Unknown output 'y'"),
    ],
)
def test_a_failure_says_what_ran_and_keeps_its_folder(script, timeout, message, scratch):
    bad = sh(f"echo the reason >&2; {script}", "{dir}", timeout=timeout)
    with pytest.raises(fo.SimulationError, match=f"(?s){message}.*the reason") as caught:
        fo.classify({"good": sh("echo y=$2", "{dir}", "{seed}"), "bad": bad}, "y <= 1")
    (kept,) = scratch.iterdir()
    assert str(kept) in str(caught.value) and caught.value.result.n.tolist() == [1, 0]


def test_no_child_outlives_its_replication():
    assert has_ended(int(sh("sleep 60 & echo pid=$!")(RNG)["pid"]))


STUCK = """
import feasopt as fo, sys
command = fo.Command(["sh", "-c", "sleep 60 & echo $! >> pids; wait", "{dir}"])
fo.classify([command], "y <= 1", workers=int(sys.argv[1]))
"""


@pytest.mark.parametrize("count", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_nor_a_run_that_is_killed(count, scratch):
    run, pids = subprocess.Popen([sys.executable, "-c", STUCK, str(count)]), Path("pids")
    while not pids.exists() or len(pids.read_text().split()) < count:
        assert run.poll() is None
        time.sleep(0.05)
    time.sleep(0.2)
    run.kill()
    run.wait()
    assert all(map(has_ended, pids.read_text().split()))
    time.sleep(0.3)
    assert not list(scratch.glob("feasopt-*"))


def test_every_command_takes_a_program(capsys):
    Path("sim").write_text('#!/bin/sh\necho "wait=$((60 / $1)).$(($2 % 9))"\n')
    Path("sim").chmod(0o755)
    program, grid = ["--command", "./sim {tills} {seed}", "--seed", "1"], ["--grid", "tills=2,6,20"]
    limit = ["--require", "wait <= 13"]
    for words, expected in (
        (["run", *grid, *limit, "--time-limit", "5m"], "2 feasible, 1 infeasible"),
        (["select", *grid, *limit, "--minimize", "tills"], "Least known cost: tills=6"),
        (["sweep", *grid, "--upper", "wait=5,13"], "2 at 13; 1 at 5"),
        (["threshold", "--over", "tills=1..30", *limit], "met at tills=5, and not met at tills=4"),
    ):
        assert main([*words, *program]) == 0 and expected in capsys.readouterr().out
    assert main(["run", *limit]) == 2 and "--command" in capsys.readouterr().err


UNRULY = """
import functools, os, subprocess, sys
import feasopt as fo

@functools.cache
def level(k):
    return 0 if k == 0 else 1 + level(k - 1)

def shop(rng, k):
    if rng.random() < 0.05:
        subprocess.run(["/bin/stty", "sane"])
    return rng.normal(level(k))

sys.modules["psutil"], os.environ["PATH"] = None, ""
print(fo.classify(fo.grid(shop, k=[0, 9]), "y <= 4", workers=2, rng=0, progress=False).feasible)
"""


@pytest.mark.slow
def test_workers_with_a_cache_a_terminal_and_no_psutil():
    import fcntl
    import termios

    def take_the_terminal():
        os.setsid()
        fcntl.ioctl(0, termios.TIOCSCTTY, 0)

    Path("script.py").write_text(UNRULY)
    ours, theirs = os.openpty()
    settings = {
        "stdin": theirs,
        "preexec_fn": take_the_terminal,
        "capture_output": True,
        "text": True,
    }
    done = subprocess.run([sys.executable, "script.py"], timeout=100, **settings)
    os.close(ours)
    os.close(theirs)
    assert (done.stdout, done.stderr) == ("['k=0']\n", "")


def test_a_librarys_own_generator_on_threads_is_found_by_what_it_does():
    library = types.ModuleType("library")  # Nothing looks inside a module.
    library.generator, both = random.Random(), threading.Barrier(2)

    def shop(rng):
        library.generator.seed(int(rng.integers(2**31)))
        try:
            both.wait(0.02)
        except threading.BrokenBarrierError:
            time.sleep(0.001)
        return library.generator.gauss(0, 1)

    with ThreadPoolExecutor(2) as pool, pytest.warns(fo.FeasoptWarning, match="than alone"):
        threaded = fo.classify([shop] * 2, "y <= 9", executor=pool, rng=0)
    assert threaded.means.tolist() == fo.classify([shop] * 2, "y <= 9", rng=0).means.tolist()


def test_on_windows_a_worker_waits_on_its_parent(monkeypatch):
    calls = []
    winapi = types.SimpleNamespace(SYNCHRONIZE=1, INFINITE=-1, OpenProcess=lambda *given: given[2])
    winapi.WaitForSingleObject = lambda *given: calls.append(given)
    monkeypatch.setitem(sys.modules, "_winapi", winapi)
    monkeypatch.setattr(workers, "sys", types.SimpleNamespace(platform="win32"))
    workers._wait_for_the_end_of(os.getppid())
    assert calls == [(os.getppid(), -1)]


@pytest.mark.parametrize("written", ["{k:.2f}", "{ k }", "{seed!r}"])
def test_a_placeholder_with_a_format_is_refused(written):
    with pytest.raises(fo.InputError, match="no format"):
        fo.grid(fo.Command(["echo", "x={k}", written]), k=[1, 2])


def test_a_value_reaches_a_program_as_it_was_typed(capsys):
    command = """awk -v v={v} 'BEGIN { print "letters =", length(v) }'"""
    flags = ["--grid", "v=3.1,3.10,1e3", "--require", "letters >= 3.5", "--maximize", "v"]
    assert main(["select", "--command", command, *flags, "--constant", "letters"]) == 0
    assert "v=3.10  pick" in capsys.readouterr().out


def test_ctrl_c_still_writes_the_files(tmp_path):
    (model := tmp_path / "stopped.py").write_text(
        "calls = iter(range(60))\n"
        "def f(rng, x):\n"
        "    if next(calls, None) is None:\n"
        "        raise KeyboardInterrupt\n"
        "    return {'y': rng.normal(x)}\n"
    )
    flags = [f"{model}:f", "--require", "y <= 0", "--csv", str(tmp_path / "so-far.csv")]
    assert main(["threshold", *flags, "--over", "x=-9:9", "--within", "0.01"]) == 130
    assert "x=-9" in (tmp_path / "so-far.csv").read_text("utf-8")
