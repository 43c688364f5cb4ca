"""Real processes, and real kills."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest

import feasopt as fo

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


def test_a_killed_workers_replications_are_run_again(tmp_path):
    fragile = systems() | {"lambda": killing_once(str(tmp_path / "died"))}
    same(fo.classify(fragile, REGION, rng=1, workers=2), fo.classify(systems(), REGION, rng=1))
    assert (tmp_path / "died").exists()


def test_a_replication_that_always_kills_is_named_and_given_up():
    fatal = fo.replicate({"bad": lambda rng: rng.random()}, "bad", 13, rng=1)

    def bad(rng):
        return os.kill(os.getpid(), signal.SIGKILL) if (u := rng.random()) == fatal else u

    with pytest.raises(
        fo.SimulationError, match=r"'bad', replication 13: .* died 4 times"
    ) as caught:
        fo.classify(systems() | {"bad": bad}, REGION, rng=1, workers=2)
    assert caught.value.result.n.any()


def test_an_exception_in_a_worker_comes_back_with_its_traceback():
    with pytest.raises(fo.SimulationError, match="ZeroDivisionError") as caught:
        fo.classify([lambda rng: 1 / 0], REGION, workers=2)
    assert "in <lambda>" in str(caught.value.__cause__)


def test_what_cannot_be_sent_is_explained():
    lock = threading.Lock()
    with pytest.raises(fo.InputError, match="cannot be sent to a worker"):
        fo.classify([lambda rng: lock.locked()], REGION, workers=2)
