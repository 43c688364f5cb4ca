"""Real processes, and real kills."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest

import feasopt as fo
from feasopt_solvers import registry

REGION = fo.Box(upper=0)


def systems():
    shift = 0.4
    return {
        "closure": lambda rng: rng.normal(shift),
        "lambda": lambda rng: rng.normal(-0.5),
        "batched": fo.Batched(lambda rng, n: rng.normal(-0.3, 1, n)),
    }


def same(result, expected):
    pd.testing.assert_frame_equal(result.to_frame(), expected.to_frame(), check_exact=True)


def killing_once(marker):
    """A system like ``systems()["lambda"]``, whose worker dies the first time it runs."""

    def system(rng):
        if not os.path.exists(marker):
            open(marker, "w").close()
            os.kill(os.getpid(), signal.SIGKILL)
        return rng.normal(-0.5)

    return system


@pytest.mark.parametrize("method", [fo.Anytime(), fo.BaturKim(0.3)], ids=repr)
@pytest.mark.slow
def test_any_number_of_workers_or_any_executor_gives_one_result(method):
    expected = fo.classify(systems(), REGION, method, rng=1)
    for workers in (2, 3):
        same(fo.classify(systems(), REGION, method, rng=1, workers=workers), expected)
    for pool in (
        ThreadPoolExecutor(3),
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
    ):
        with pool:
            same(fo.classify(systems(), REGION, method, rng=1, executor=pool), expected)


def test_work_is_done_in_other_processes():
    result = fo.classify([lambda rng: rng.random() + os.getpid()], fo.Box(upper=0), workers=2)
    assert abs(result.means[0, 0] - os.getpid() - 0.5) > 0.5


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    fragile = systems() | {"lambda": killing_once(str(tmp_path / "died"))}
    with (
        distributed.LocalCluster(host="127.0.0.1", **settings) as cluster,
        cluster.get_client() as client,
    ):
        same(
            fo.classify(fragile, REGION, rng=1, executor=client),
            fo.classify(systems(), REGION, rng=1),
        )
    assert (tmp_path / "died").exists()


@pytest.mark.slow
def test_a_killed_workers_replications_are_run_again(tmp_path):
    fragile = systems() | {"lambda": killing_once(str(tmp_path / "died"))}
    same(fo.classify(fragile, REGION, rng=1, workers=2), fo.classify(systems(), REGION, rng=1))
    assert (tmp_path / "died").exists()


@pytest.mark.slow
def test_a_replication_that_always_kills_is_named_and_given_up():
    fatal = fo.replicate({"bad": lambda rng: rng.random()}, "bad", 13, rng=1)

    def bad(rng):
        return os.kill(os.getpid(), signal.SIGKILL) if (u := rng.random()) == fatal else u

    with pytest.raises(
        fo.SimulationError, match=r"'bad', replication 13: .* died 4 times"
    ) as caught:
        fo.classify(systems() | {"bad": bad}, REGION, rng=1, workers=2)
    assert caught.value.result.n.any()


@pytest.mark.slow
def test_an_exception_in_a_worker_comes_back_with_its_traceback():
    with pytest.raises(fo.SimulationError, match="ZeroDivisionError") as caught:
        fo.classify([lambda rng: 1 / 0], REGION, workers=2)
    assert "in <lambda>" in str(caught.value.__cause__)


def test_what_cannot_be_sent_is_explained():
    lock = threading.Lock()
    with pytest.raises(fo.InputError, match="cannot be sent to a worker"):
        fo.classify([lambda rng: lock.locked()], REGION, workers=2)


@pytest.mark.slow
def test_systems_that_always_crash_are_reported_within_a_handful_of_deaths(tmp_path):
    def crash(rng):
        with open(tmp_path / "deaths", "a") as log:
            log.write(".")
        os._exit(1)

    with pytest.raises(fo.SimulationError, match="worker died"):
        fo.classify([crash] * 77, REGION, workers=2)
    assert (tmp_path / "deaths").stat().st_size <= 5


@pytest.mark.slow
def test_compare_sends_modelled_regions_and_registered_solvers(monkeypatch):
    import cvxpy as cp
    import pyomo.environ as pyo

    x, m = cp.Variable(2), pyo.ConcreteModel()
    m.x = pyo.Var([0, 1])
    m.limit = pyo.Constraint(expr=pyo.exp(m.x[0]) + pyo.exp(m.x[1]) <= 3)
    region = fo.from_cvxpy(x, [cp.sum(cp.exp(x)) <= 3]) & fo.from_pyomo(m, m.x)
    monkeypatch.setattr(registry, "_registered", {})
    fo.solvers.register("mine", fo.solvers.get("scipy"))
    call = (fo.Normal([[-2, -2], [2, 2]]), region, [fo.Anytime()], 2)
    found, expected = (fo.compare(*call, rng=0, solver="mine", workers=k).runs for k in (2, 1))
    assert found["replications"].equals(expected["replications"])


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_every_core_means_those_that_this_process_may_use():
    code = (
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]);"
        "from feasopt._simulation.workers import workers_for; print(workers_for(-1, None))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "None\n"


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_sigterm_leaves_no_simulator_running(workers):
    code = f"""
import subprocess, sys, feasopt as fo
program = [sys.executable, "-c", "import time; print(flush=True); time.sleep(100)"]
fo.classify([lambda rng: subprocess.run(program).returncode], fo.Box(0), workers={workers})
"""
    process = subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE)
    process.stdout.readline()
    process.terminate()
    process.communicate(timeout=30)  # The pipe closes only when every holder of it has gone.
    assert process.returncode == -signal.SIGTERM
