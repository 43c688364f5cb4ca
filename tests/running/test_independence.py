"""Simulators that bring their own randomness or state, on real processes and threads."""

import random
import re
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import feasopt as fo
from feasopt._simulation.generators import HOW_TO_SEED

REGION = fo.Box(upper=0)
CAP = {"rng": 0, "max_per_system": 40}


def own_generator():
    generator = np.random.default_rng(1)
    return lambda rng: generator.normal()


def frozen_distribution():
    distribution = stats.norm()
    return lambda rng: rng.normal() + distribution.rvs()


def seeded_once():
    """Its generator is made in the worker, so only the sequence gives it away."""
    made = []

    def system(rng):
        made[:] = made or [np.random.default_rng(1)]
        time.sleep(0.03)
        return made[0].normal()

    return system


def test_one_warning_for_simulators_that_vary_without_rng():
    with pytest.warns(fo.FeasoptWarning, match="ignores rng and yet varies") as caught:
        result = fo.classify([own_generator(), lambda rng: np.random.normal()], REGION, **CAP)
    assert len(caught) == 1 and "yet varies" in str(result)


@pytest.mark.parametrize("make", [own_generator, frozen_distribution, seeded_once])
@pytest.mark.slow
def test_workers_that_repeat_each_other_stop_the_run(make):
    with pytest.warns(fo.FeasoptWarning), pytest.raises(fo.SimulationError, match="same sequence"):
        fo.classify([make()], REGION, workers=2, rng=0, max_per_system=100)


def test_workers_with_unseeded_or_reseeded_generators_go_on():
    generator = random.Random()

    def reseeded(rng):
        generator.seed(int(rng.integers(2**31)))
        return generator.gauss()

    systems = [reseeded, lambda rng: float(np.random.default_rng().random() < 0.5) - 0.5]
    with pytest.warns(fo.FeasoptWarning, match="System 1"):
        assert fo.classify(systems, REGION, workers=2, **CAP).complete


class Stateful:
    def __call__(self, rng):
        self.value = rng.normal()
        time.sleep(0.001)
        return self.value


def seeds_a_global(rng):
    random.seed(int(rng.integers(2**31)))
    time.sleep(0.001)
    return random.gauss()


MODEL = Stateful()


@pytest.mark.parametrize(
    ("system", "cause"),
    [(MODEL, "object"), (lambda rng: MODEL(rng), "object"), (seeds_a_global, "global random")],
)
def test_threads_give_the_serial_result_and_name_the_cause(system, cause):
    expected = fo.classify([system] * 2, REGION, **CAP).to_frame()
    compared = fo.compare([system], REGION, [fo.Anytime()], 4, **CAP).runs["replications"]
    with ThreadPoolExecutor(4) as pool:
        with pytest.warns(fo.FeasoptWarning, match=cause):
            found = fo.classify([system] * 2, REGION, executor=pool, **CAP).to_frame()
        with pytest.warns(fo.FeasoptWarning, match=cause):
            again = fo.compare([system], REGION, [fo.Anytime()], 4, executor=pool, **CAP)
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert compared.equals(again.runs["replications"])


@pytest.mark.slow
def test_the_threads_of_a_dask_worker():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 4, "dashboard_address": None}

    class Local:
        def __call__(self, rng):
            self.value = rng.normal()
            time.sleep(0.002)
            return self.value

    with (
        distributed.LocalCluster(host="127.0.0.1", **settings) as cluster,
        cluster.get_client() as client,
    ):
        found = fo.classify([Local()], REGION, executor=client, **CAP)
        assert found.means == fo.classify([Local()], REGION, **CAP).means
        with pytest.warns(fo.FeasoptWarning, match="global random"):
            fo.classify(
                [lambda rng: random.seed(rng.random()) or random.gauss()],
                REGION,
                executor=client,
                **CAP,
            )


def test_the_advice_on_seeding_runs():
    import ciw
    import mesa

    rng, dist = np.random.default_rng(0), stats.norm()
    draw, seed = re.search(r"as in (.*), or .* with (.*)\.$", HOW_TO_SEED).groups()
    assert np.isfinite(eval(draw, {"dist": dist, "rng": rng}))
    for use in (random.seed, np.random.seed, ciw.seed, lambda seed: mesa.Model(seed=seed)):
        use(eval(seed, {"rng": rng}))


def test_the_advice_on_repeating_a_failure_runs():
    systems = {(np.int64(1), frozenset("ab")): lambda rng: 1 / 0}
    with pytest.raises(fo.SimulationError) as caught:
        fo.classify(systems, REGION)
    with pytest.raises(ZeroDivisionError):
        eval(str(caught.value).split("call ")[1][:-1], {"feasopt": fo, "systems": systems})
