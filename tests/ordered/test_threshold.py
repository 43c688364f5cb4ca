"""Thresholds whose place is known."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import feasopt as fo
from margins import at_most


def normal(mean, sd=lambda x: 1):
    return fo.Batched(lambda rng, n, x: {"y": rng.normal(mean(x), sd(x), n)})


def arrays(rng, n, x):
    calls = rng.poisson(100, n)
    return {"y": rng.exponential(x, (n, 20)), "lost": rng.binomial(calls, x / 100), "calls": calls}


LINE = normal(lambda x: x)
SELDOM = fo.Batched(lambda rng, n, x: {"y": (rng.random(n) < 0.1) * rng.exponential(10 * x, n)})
CASES = {
    "line": (LINE, "y <= 3.37", 3.37, {}),
    "falling": (normal(lambda x: -x), "y <= -2", 2, {}),
    "step": (normal(lambda x: 2.0 * (x > 3.3)), "y <= 1", 3.3, {"within": 0.001}),
    "flat stretch": (normal(lambda x: max(x, 6.5)), "y <= 7", 7, {}),
    "near an end": (LINE, "y <= 9.8", 9.8, {}),
    "growing noise": (normal(lambda x: x, lambda x: x / 3), "y <= 6", 6, {}),
    "probability": (LINE, "P(y > 5) <= 20%", 5 - stats.norm.isf(0.2), {}),
    "percentile": (fo.Batched(arrays), "p90(y) <= 9", 9 / np.log(10), {}),
    "ratio": (fo.Batched(arrays), "lost / calls <= 4%", 4, {}),
    "curved": (LINE, "y^2 <= 16", 4, {}),
    "two limits": (fo.Batched(arrays), ["mean(y) <= 7", "lost <= 4"], 4, {}),
    "mostly zero": (SELDOM, "y <= 3", 3, {"within": 3}),
    "common": (LINE, "y <= 3.37", 3.37, {"common": True}),
    "baseline": (LINE, "y <= baseline(y) + 1", 3, {"baseline": 2}),
}


def holds(found, root, within):
    low, high = sorted([found.feasible_at, found.infeasible_at])
    assert found.status == "found" and high - low <= within and low <= found.estimate <= high
    return low <= root <= high


@pytest.mark.parametrize("runs", [2, pytest.param(6, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", CASES)
def test_the_bracket_holds_the_root(case, runs):
    f, text, root, settings = CASES[case]
    settings = {"within": 1} | settings
    found = [fo.threshold(f, text, {"x": (0.1, 10)}, rng=k, **settings) for k in range(runs)]
    at_most(np.mean([not holds(each, root, settings["within"]) for each in found]), 0.05, runs)
    assert (found[0].feasible_at > found[0].infeasible_at) == (case == "falling")


def test_a_quiet_simulator_pays_little_more_than_two_first_stages():
    quiet = normal(lambda x: x, lambda x: 0.01)
    found = fo.threshold(quiet, "y <= 3.37", {"x": (0, 10)}, within=0.1, rng=0)
    assert holds(found, 3.37, 0.1) and found.n == found.to_frame()["n"].sum() <= 80
    assert json.loads(json.dumps(found.to_dict()))["feasible_at"] == found.feasible_at
    assert found.plot().get_xlabel() == "x"


@pytest.mark.parametrize(
    ("values", "ends"),
    [(range(1, 10**12), (7, 8)), (range(100, 0, -5), (5, 10)), ([9, 1, 4.5, 30], (4.5, 9))],
)
def test_whole_steps(values, ends):
    found = fo.threshold(LINE, "y <= 7.5", {"x": values}, rng=0)
    assert (found.feasible_at, found.infeasible_at, found.estimate) == (*ends, ends[0])


def test_no_change_and_two_changes():
    def search(f, text):
        return fo.threshold(f, text, {"x": (0, 10)}, within=0.5, rng=0)

    assert search(LINE, "y <= 10.5").status == "all feasible"
    assert search(LINE, "y <= -0.5").status == "none feasible"
    for twice in (search(normal(lambda x: (x - 5) ** 2), "y <= 3"), search(LINE, "3 <= y <= 6")):
        assert (twice.status, twice.feasible_at) == ("undecided", None)
        assert "changes twice" in " ".join(twice.notes)


def test_a_root_on_an_end_needs_a_tolerance():
    question = {"over": {"x": (0, 10)}, "within": 0.5, "max_per_system": 2000, "rng": 0}
    assert fo.threshold(LINE, "y <= 0", **question).status == "undecided"
    assert fo.threshold(LINE, "y <= 0 ± 0.2", **question).status != "undecided"


def test_stopped_early_it_has_a_wider_bracket_and_a_store_carries_on(tmp_path):
    question = {"over": {"x": (0, 10)}, "within": 0.3, "rng": 0, "store": tmp_path / "s.db"}
    early = fo.threshold(LINE, "y <= 3.37", budget=700, **question)
    assert early.status == "undecided" and early.feasible_at < 3.37 < early.infeasible_at
    later = fo.threshold(LINE, "y <= 3.37", **question)
    assert holds(later, 3.37, 0.3) and later.probes.reused >= 700


def test_a_study_asks_what_a_run_simulates():
    def f(rng, x):
        return {"y": rng.normal(x, 0.3)}

    question = {"over": {"x": (0, 10)}, "within": 0.5, "rng": 3}
    study = fo.Study.threshold("y <= 3.37", **question)
    while not study.done:
        assert study.result().status == "undecided"
        for name in study.ask():
            study.tell(
                name, [f(study.stream(name, j), **name.parameters) for j in study.pending(name)]
            )
    ran = fo.threshold(f, "y <= 3.37", **question)
    pd.testing.assert_frame_equal(ran.to_frame(), study.result().to_frame())


@pytest.mark.parametrize(
    ("over", "settings", "message"),
    [
        ({"x": (0, 1)}, {}, "within="),
        ({"x": (0, np.inf)}, {"within": 1}, "finite"),
        ({"x": (1e9, 2e9)}, {"within": 1e-9}, "too fine"),
        ({"x": [1]}, {}, "two values"),
        ({"x": [1, 2], "z": [1, 2]}, {}, "one parameter"),
        ({"z": [1, 2]}, {}, "z"),
    ],
)
def test_refusals(over, settings, message):
    with pytest.raises(fo.InputError, match=message):
        fo.threshold(LINE, "y <= 1", over, **settings)


def test_a_probe_that_leans_against_the_answer_is_looked_into():
    def both(rng, x):
        return {"y": rng.normal(x, 0.1), "z": rng.normal(10 - x, 0.1)}

    for seed in range(4):
        found = fo.threshold(
            both, ["y <= 1.1", "z <= 9.7"], over={"x": (0, 10)}, within=0.1, rng=seed
        )
        assert found.status == "undecided" and "changes twice" in " ".join(found.notes)
