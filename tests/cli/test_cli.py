import csv
import json
import os
import signal
import subprocess
import sys
from functools import partial

import pytest

from feasopt._cli import main
from feasopt._cli.methods import METHODS

MODEL = """
from queueing_neighbour import wait

print("loading")
systems = {1: lambda rng: {"wait": wait(rng, 4)}, "=2+3": lambda rng: {"wait": wait(rng, 8)}}
truth = {1: {"wait": 4}, "=2+3": {"wait": 8}}
failing = {"x": lambda rng: {}["missing"]}
"""
LIMIT = ["--require", "wait <= 6", "--seed", "1"]


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/model.py").write_text(MODEL)
    (tmp_path / "sub/queueing_neighbour.py").write_text(
        "def wait(rng, mean):\n    return rng.normal(mean)"
    )
    (tmp_path / "sub/queue.py").write_text("# This must not hide the standard library's.")
    (tmp_path / "broken.py").write_text("import math\nmath.nope")
    (tmp_path / "runs.csv").write_text("site;wait\n007;4,1\n007;4,2\n007;4,0\nNA;6,5\nNA;5,6\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return lambda *words: (main(words), *capfd.readouterr())


@pytest.mark.parametrize("method", METHODS)
def test_every_method_runs(run, method):
    extra = ["--tolerance", "wait=0.5"] * (method in ("batur-kim", "fdp", "rfdp"))
    code, out, err = run(
        "run",
        "sub/model.py:systems",
        *LIMIT,
        "--method",
        method,
        "--budget",
        "1e3",
        "--json",
        *extra,
    )
    found = json.loads(out)["systems"]
    assert (code, err) == (0, "loading\n")
    assert [(s["name"], s["verdict"]) for s in found] == [("1", "feasible"), ("=2+3", "infeasible")]
    assert found[0]["means"]["wait"] == pytest.approx(4, abs=4 * found[0]["stderr"]["wait"])


@pytest.mark.slow
def test_files_workers_and_a_store_from_a_real_process(run):
    command = [sys.executable, "-m", "feasopt", "run", "sub/model.py", *LIMIT, "--workers", "2"]
    files = ["--store", "s.db", "--csv", "out.csv", "--plot", "out.png"]
    out = subprocess.run([*command, *files], capture_output=True, text=True, check=True).stdout
    assert out == run("run", "sub/model.py", *LIMIT)[1]
    with open("out.csv") as table, open("out.png", "rb") as picture:
        assert [row["name"] for row in csv.DictReader(table)] == ["1", "'=2+3"]
        assert picture.read(4) == b"\x89PNG"


def test_options_reach_the_method(run):
    out = run(
        "run",
        "sub/model.py",
        *LIMIT,
        "--method",
        "two-stage:rule=exact,n0=7",
        "--sigma",
        "1",
        "--json",
    )[1]
    assert "rule='exact'" in json.loads(out)["method"] and json.loads(out)["systems"][0]["n"] == 7


def test_assess(run):
    found = json.loads(
        run("assess", "runs.csv", "--by", "site", "--require", "wait <= 6", "--json")[1]
    )
    assert [(s["name"], s["verdict"], s["more"] > 0) for s in found["systems"]] == [
        ("007", "feasible", False),
        ("NA", "undecided", True),
    ]


def test_compare(run):
    methods = ["--method", "anytime", "--method", "batur-kim:n0=12", "--method", "two-stage"]
    out = run(
        "compare",
        "sub/model.py",
        *LIMIT,
        *methods,
        "--tolerance",
        "1",
        "--macroreps",
        "3",
        "--json",
    )[1]
    assert [(m["pcd"], m["mean_replications"]) for m in json.loads(out)["methods"]] == [
        (1, 40),
        (1, 24),
        (1, 40),
    ]


def test_solvers(run):
    assert "cvxpy:clarabel" in run("solvers")[1]
    assert {"name": "scs", "installed": True}.items() <= json.loads(run("solvers", "--json")[1])[
        "solvers"
    ][1].items()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["nothing.py", *LIMIT], "no model file"),
        (["broken.py", *LIMIT], "broken.py, line 2"),
        (["sub/model.py:system", *LIMIT], "Did you mean 'systems'"),
        (["sub/model.py:failing", *LIMIT], "model.py, line 7"),
        (["sub/model.py"], "--require"),
        (["sub/model.py", "--require", "wiat <= 6"], "Did you mean 'wait'"),
        (["sub/model.py", "--require", "wait^2 >= 6"], "not convex"),
        (["sub/model.py", *LIMIT, "--method", "finite-budgt"], "Did you mean 'finite-budget'"),
        (["sub/model.py", *LIMIT, "--method", "batur-kim"], "needs --tolerance"),
        (["sub/model.py", *LIMIT, "--rule", "exact"], "--method two-stage"),
        (["sub/model.py", *LIMIT, "--tolerance", "wide"], "must be a number"),
        (["sub/model.py", *LIMIT, "--solver", "sccs"], "Did you mean 'scs'"),
        (["sub/model.py", *LIMIT, "--budget", "3"], "below the first stage"),
        (["sub/model.py", *LIMIT, "--csv", "no/out.csv"], "folder that exists"),
        (["sub/model.py", *LIMIT, "--csv", "s.db", "--store", "s.db"], "overwrite"),
        (["sub/model.py:systems", *LIMIT, "--csv", "sub/model.py"], "overwrite"),
        (["sub/model.py", *LIMIT, "--store", "runs.csv"], "not a feasopt store"),
    ],
)
def test_bad_input_exits_with_2_and_no_traceback(run, words, message):
    code, out, err = run("run", *words)
    assert (code, out) == (2, "") and message in err and "Traceback" not in err


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_bar_during_one_long_replication(tmp_path):
    import fcntl
    import struct
    import termios

    (tmp_path / "slow.py").write_text("import time\nsystems = [lambda rng: time.sleep(60)]")
    ours, theirs = os.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    command = [sys.executable, "-m", "feasopt", "run", tmp_path / "slow.py", *LIMIT]
    # A shell has its background jobs ignore Ctrl-C, and their children inherit that.
    hearing = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    process, shown = subprocess.Popen(command, stderr=theirs, preexec_fn=hearing), b""
    os.close(theirs)
    while b"0 of 1 decided" not in shown:
        shown += os.read(ours, 1000)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
    os.close(ours)


GRID = """
import feasopt as fo

systems = fo.grid(lambda rng, k: {"wait": rng.normal(12 / k), "cost": rng.normal(k)}, k=[1, 3, 6])
def dearest_first(k): return -k
"""


@pytest.mark.parametrize(
    ("objective", "best", "unsimulated"),
    [("cost", "k=3", 0), ("2*k + 1", "k=3", 1), ("@dearest_first", "k=6", 2)],
)
def test_select(run, tmp_path, objective, best, unsimulated):
    (tmp_path / "grid.py").write_text(GRID)
    files = ["--json", "--csv", "out.csv", "--plot", "out.png"]
    code, out, _ = run("select", "grid.py", *LIMIT, "--minimize", objective, *files)
    assert code == 0 and json.loads(out)["best"] == best
    roles = [row["role"] for row in csv.DictReader((tmp_path / "out.csv").read_text().splitlines())]
    assert roles.count("not simulated") == unsimulated and (tmp_path / "out.png").exists()


def test_sweep(run, tmp_path):
    (tmp_path / "grid.py").write_text(GRID)
    limits = [
        "--upper",
        "wait=3,5",
        "--lower",
        "P(cost > 4)=50%",
        "--tolerance",
        "wait=0.1",
        "--seed",
        "1",
    ]
    code, out, _ = run("sweep", "grid.py", *limits, "--json", "--csv", "o.csv", "--plot", "o.svg")
    systems = json.loads(out)["systems"]
    assert code == 0 and [row["wait <= 5"] for row in systems] == ["infeasible", *["feasible"] * 2]
    assert [row["P(cost > 4) >= 0.5"] == "feasible" for row in systems] == [False, False, True]
    assert "upper_wait" in (tmp_path / "o.csv").read_text()
    assert "wait=4,5,6" in run("sweep", "grid.py", "--upper", "wait<=3")[2]
