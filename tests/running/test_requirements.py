"""Probabilities, quantiles, pooled means, ratios and baselines, against closed forms."""

import json
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import feasopt as fo
from feasopt._cli import main
from margins import at_most

EACH = fo.Anytime(scope="each")
SERVERS, PLACES, LOAD = 2, 4, 1.6
STATES = np.cumprod([1, LOAD, *[LOAD / SERVERS] * (PLACES + 1)])
STATES /= STATES.sum()
SEEN = STATES[SERVERS:-1] / (1 - STATES[-1])
LATE = SEEN @ stats.gamma.sf(1.5, np.arange(1, PLACES + 1), scale=1 / SERVERS)
MEAN_WAIT = SEEN @ np.arange(1, PLACES + 1) / SERVERS


def queue(rng):
    """Forty arrivals at an M/M/2 queue with four places, from its steady state."""
    present, waits = rng.choice(len(STATES), p=STATES), []
    for _ in range(40):
        if present < SERVERS + PLACES:
            waits.append(rng.gamma(max(present - SERVERS + 1, 0), 1 / SERVERS))
            present += 1
        while present and rng.random() * (LOAD + min(present, SERVERS)) > LOAD:
            present -= 1
    return {"waits": waits, "lost": 40 - len(waits), "arrivals": 40 + rng.normal()}


@pytest.mark.parametrize(
    ("form", "truth"),
    [
        ("P(waits > 1.5) <= {}", LATE),
        ("P(0 <= waits <= 1.5) >= {}", 1 - LATE),
        ("quantile(waits, 1 - {}) <= 1.5", LATE),
        ("mean(waits) <= {}", MEAN_WAIT),
        ("lost / arrivals <= {}", STATES[-1]),
    ],
)
@pytest.mark.slow
def test_a_queue_on_its_limit_and_away_from_it(form, truth):
    edge = fo.classify([queue] * 60, form.format(truth), EACH, max_per_system=60, rng=0)
    at_most(len(edge.feasible) / 60, 0.05, 60)
    at_most(len(edge.infeasible) / 60, 0.05, 60)
    value, stderr = edge.to_frame().iloc[:, 4], edge.to_frame().iloc[:, 5]
    assert abs(value.mean() - truth) < 3 * value.sem() and 0.7 < stderr.mean() / value.std() < 1.3
    above, below = (
        fo.classify([queue], form.format(min(truth * k, 0.97)), rng=0) for k in (1.5, 0.6)
    )
    assert (above.feasible, below.infeasible) == (([], []) if ">=" in form else ([0], [0]))
    assert not above.undecided + below.undecided


def test_the_share_of_replications_gets_the_exact_test():
    chance, systems = (
        stats.binom.sf(5, 10, 0.3),
        [fo.Batched(lambda rng, n: rng.binomial(10, 0.3, n))] * 200,
    )
    edge = fo.classify(systems, f"P(x > 5) <= {chance}", EACH, max_per_system=200, rng=0)
    at_most(1 - len(edge.undecided) / 200, 0.05, 200)
    never = fo.classify(systems[:1], "P(x > 10) <= 5%", rng=0)
    assert (
        never.feasible
        and not any(never.cautions)
        and 0.95 ** never.n[0] < 0.05
        and never.n[0] < 150
    )
    assert fo.classify(fo.Normal([0, 2]), "P(x > 1) + P(x < -9) <= 50%", rng=0).feasible == [0]


def lopsided(rng):
    """Quiet days lose half of 2 arrivals, and busy ones none of 98."""
    arrivals, lost = (2, 1) if rng.random() < 0.5 else (98, 0)
    return {"lost": lost, "arrivals": arrivals, "share": lost / arrivals}


def test_a_mean_of_ratios_and_a_ratio_of_means_on_opposite_sides():
    assert fo.classify([lopsided], "share <= 10%", rng=0).infeasible
    assert fo.classify([lopsided], "lost / arrivals <= 10%", rng=0).feasible


METHODS = [
    fo.BaturKim(0.01),
    fo.FDP(0.01),
    fo.RFDP(0.01),
    fo.TwoStage("hyperplanes"),
    fo.FiniteBudget(),
]


@pytest.mark.parametrize("method", [*METHODS, fo.LargeDeviations(), fo.EqualAllocation()], ids=repr)
def test_every_method_takes_them(method):
    def system(mean):
        return fo.Batched(
            lambda rng, n: {"w": [rng.exponential(mean, rng.poisson(3)) for _ in range(n)]}
        )

    assert fo.classify(
        [system(1), system(9)], "P(w > 3) <= 30%", method, budget=900, rng=0
    ).feasible == [0]


def test_a_tolerance_is_in_the_quantitys_units():
    def system(share):
        return fo.Batched(
            lambda rng, n: {"lost": rng.normal(1000 * share, 5, n), "calls": rng.normal(1000, 1, n)}
        )

    method = fo.Anytime({"lost/calls": 0.002}, scope="each")
    systems = [system(0.012)] * 100 + [system(0.008)] * 100 + [system(0.01)]
    verdicts = fo.classify(systems, "lost / calls <= 1%", method, rng=0).verdicts
    at_most(np.mean(verdicts[:100] == "feasible"), 0.05, 100)
    at_most(np.mean(verdicts[100:200] == "infeasible"), 0.05, 100)
    assert "undecided" not in verdicts


@pytest.mark.parametrize(
    ("text", "system", "message"),
    [
        ("a / b <= 1", lambda rng: {"a": 1, "b": rng.normal(-3)}, "must be positive"),
        ("mean(w) <= 1", lambda rng: {"w": rng.random(0)}, "must be positive"),
        ("P(w > 1) <= 5%", lambda rng: {"w": [1, np.nan]}, "NaN"),
        ("w <= 1", lambda rng: {"w": rng.random(3)}, r"mean\(w\)"),
        ("mean(w) <= a", lambda rng: {"w": rng.random(3), "a": 1}, "only with a number"),
    ],
)
def test_refusals(text, system, message):
    with pytest.raises(fo.SimulationError, match=message):
        fo.classify([system], text)


def test_a_row_for_each_customer_and_a_study_give_what_a_run_gives(tmp_path):
    texts, study = ["p95(waits) <= 4", "lost <= 30"], None
    ran = fo.classify({"a": queue}, texts, max_per_system=20, rng=0, store=tmp_path / "s.db")
    study = fo.Study(["a"], texts, max_per_system=20, rng=0)
    runs = [queue(study.stream("a", j)) for j in range(20)]
    with pytest.raises(fo.SimulationError, match="one replication or many"):
        study.tell("a", {"waits": [1, 2, 3], "lost": [0, 0, 0]})
    study.tell("a", runs[0], replications=[0])
    study.tell("a", runs[1:])
    rows = pd.concat(pd.DataFrame(run).assign(replication=j) for j, run in enumerate(runs))
    for found in (study.result(), fo.assess(rows, texts), fo.assess(tmp_path / "s.db", texts)):
        np.testing.assert_allclose(found.means, ran.means)
        assert found.to_frame()["mean_P(waits > 4)"].item() == pytest.approx(
            (rows.waits > 4).mean()
        )
    assert ran.plot().get_xlabel() == "P(waits > 4)" and "p95(waits) <= 4" in str(ran)


def server(rng, rate, calls=None):
    if calls is not None:
        calls[rate] += 1
    walk = np.cumsum(rng.exponential(1 / rate, 200) - rng.exponential(1, 200))
    return {"wait": (walk - np.minimum.accumulate(np.minimum(walk, 0))).mean()}


RELATIVE = "wait <= 1.05 * baseline(wait)"


def test_common_random_numbers_save_four_fifths_and_the_baseline_runs_once_a_number():
    spent = {}
    for common in (False, True):
        calls = Counter()
        systems = fo.grid(partial(server, calls=calls), rate=[1.2, 1.25, 1.29])
        result = fo.classify(systems, RELATIVE, baseline="rate=1.25", common=common, rng=0)
        assert result.infeasible == ["rate=1.2"] and len(result.feasible) == 2
        assert calls[1.25] == result.n.max() and f"{calls.total():,} replications" in str(result)
        spent[common] = calls.total()
    assert spent[True] <= spent[False] / 5


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.slow
def test_the_error_rate_against_a_baseline(common):
    systems, wrong = fo.Normal([10, 10.5, 10.5], sigma=[1, 2, 0.5]), []
    for seed in range(60):
        found = fo.classify(
            systems, "x <= 1.05*baseline(x)", baseline=0, common=common, max_per_system=99, rng=seed
        )
        wrong.append({1, 2} - set(found.undecided) != set())
    at_most(np.mean(wrong), 0.05, 60)


@pytest.mark.parametrize(
    "method", [fo.Anytime(), fo.BaturKim(0.02), fo.LargeDeviations()], ids=repr
)
def test_a_baseline_everywhere(method, tmp_path):
    calls, settings = Counter(), {"baseline": "rate=1.25", "common": True, "rng": 0, "budget": 151}
    systems = fo.grid(partial(server, calls=calls), rate=[1.25, 1.238, 1.3])
    ran = fo.classify(systems, RELATIVE, method, store=tmp_path / "s.db", **settings)
    assert calls.total() <= 151 and "independent" not in ran.guarantee
    study, rows = fo.Study(systems, RELATIVE, method, **settings), []
    while not study.done:
        for name in study.ask():
            for j in study.pending(name):
                rows.append({"design": name, "rep": j} | systems[name](study.stream(name, j)))
                study.tell(name, {"wait": rows[-1]["wait"]})
    np.testing.assert_array_equal(study.result().means, ran.means)
    shuffled = pd.DataFrame(rows).sample(frac=1, random_state=0)
    assessed = fo.assess(shuffled, RELATIVE, "design", baseline="rate=1.25").to_frame()
    assert assessed["mean_baseline(wait)"]["rate=1.3"] == pytest.approx(ran.means[2, 1])
    with pytest.raises(fo.StoreError, match="common=True"):
        fo.classify(systems, "wait <= 3", store=tmp_path / "s.db")


def test_the_baseline_meets_itself_at_once_and_compare_knows_the_truth():
    systems = fo.Normal(pd.DataFrame({"x": [5.0, 1.0, 9.0]}))
    assert fo.classify(systems, "x <= baseline(x)", baseline=0, rng=0).n.tolist() == [20] * 3
    compared = fo.compare(systems, "x <= baseline(x)", [fo.Anytime()], 2, baseline=0, common=True)
    assert compared.summary["pcd"].item() == 1
    for text, baseline in (("x <= 1", 0), ("x <= baseline(x)", None), ("x <= baseline(x)", 7)):
        with pytest.raises(fo.InputError, match="baseline"):
            fo.classify(systems, text, baseline=baseline)


MODEL = """
import feasopt as fo
def shop(rng, staff, n): return {"waits": rng.exponential(n / staff, 50)}
systems = fo.grid(shop, staff=[1, 9], n=[1.5, 3])
"""


def test_a_grids_parameters_reach_the_frame_the_csv_and_the_json(tmp_path, capsys):
    (model := tmp_path / "model.py").write_text(MODEL)
    flags = [
        "--require",
        "quantile(waits, 90%) <= 1",
        "--tolerance",
        "quantile(waits, 90%)=1%",
        "--common",
    ]
    files = ["--csv", str(tmp_path / "t.csv"), "--map", str(tmp_path / "m.png"), "--json"]
    assert main(["run", str(model), *flags, *files]) == 0
    assert json.loads(capsys.readouterr().out)["systems"][1]["parameters"] == {"staff": 1, "n": 3}
    table = pd.read_csv(tmp_path / "t.csv")
    assert table["staff"].tolist() == [1, 1, 9, 9] and table["parameter_n"].tolist() == [1.5, 3] * 2
    assert (table["verdict"] == "feasible").tolist() == [False, False, True, True]
    batched = fo.grid(
        fo.Batched(lambda rng, n, mean: rng.normal(mean, 1, n)), mean=np.arange(2) * 9
    )
    frame = fo.classify(batched | {"other": lambda rng: rng.normal()}, "x <= 4", rng=0).to_frame()
    assert frame["mean"].tolist()[:2] == [0, 9] and pd.isna(frame["mean"]["other"])
    with pytest.raises(fo.InputError, match="staf"):
        fo.grid(server, staf=[1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fo.classify([queue], "lost <= 1", seed=1), "rng=1"),
        (lambda: fo.Study(["a"], "lost <= 1", n0=5), r"method=fo.Anytime\(n0=5\)"),
        (
            lambda: fo.classify([queue], "lost <= 1", type("Mine", (), {"steps": print})()),
            "no guarantee",
        ),
        (
            lambda: fo.classify(
                [queue], "lost <= 1", type("Mine", (), {"steps": id, "guarantee": id})()
            ),
            "no yield",
        ),
    ],
)
def test_small_stumbles_say_what_to_write(call, message):
    with pytest.raises(fo.InputError, match=message):
        call()
