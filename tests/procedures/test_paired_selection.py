"""Selection by differences, by ratios, and from recorded data."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import feasopt as fo
from feasopt._cli import main
from feasopt._procedures.selecting.history import History
from margins import at_most


def correlated(rho, own, mean, rng, n):
    shared, alone = rng.normal(size=n), rng.normal(size=(n, 8))[:, own]
    return {
        "c": mean + np.sqrt(rho) * shared + np.sqrt(1 - rho) * alone,
        "g": rng.normal(own - 0.5, 1, n),
    }


def family(rho, means):
    return [fo.Batched(partial(correlated, rho, i, mean)) for i, mean in enumerate(means)]


def test_sharp_differences_need_no_trick():
    systems = family(0.998, [0.03, 0.06, 0, 0.09, 0.12])
    found = fo.select(systems, minimize="c", within=0.01, common=True, rng=0)
    assert found.best == 2 and found.n.sum() < 400
    assert fo.select(systems, "g <= 1", minimize="c", within=0.01, common=True, rng=0).best == 0


@pytest.mark.parametrize("rho", [0, 0.9])
@pytest.mark.slow
def test_wrong_picks_when_every_rival_is_just_too_far_behind(rho):
    call = partial(
        fo.select, family(rho, [0] + [0.5001] * 4), minimize="c", within=0.5, common=True
    )
    at_most(np.mean([call(rng=k).best != 0 for k in range(40)]), 0.05, 40)


@pytest.mark.slow
def test_a_jump_that_only_the_difference_could_show():
    def system(chance, shift, rng, n):
        return {"c": rng.normal(100 + shift, 10, n) + 300 * (rng.random(n) < chance)}

    systems = [fo.Batched(partial(system, 0.04, -2)), fo.Batched(partial(system, 0, 0))]
    call = partial(fo.select, systems, minimize="c", within=1, common=True, max_per_system=200)
    at_most(np.mean([call(rng=k).best == 0 for k in range(30)]), 0.05, 30)


def days(rate, rng, n):
    """A busy day has many calls and a low rate of loss, so the mean of the ratios misleads."""
    calls = rng.choice([10, 190], n)
    lost = rng.binomial(calls, np.where(calls == 10, *rate))
    return {
        "lost": lost,
        "calls": calls,
        "waits": [rng.exponential(rate[1] * 50, k) for k in calls // 10],
    }


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize(
    "question",
    [
        {"minimize": "lost / calls", "within": 0.005},
        {"maximize": "100 - 100 * lost / calls", "within": 0.5},
        {"minimize": "mean(waits)", "within": 0.2},
        {"minimize": "P(waits > 5)"},
    ],
)
def test_any_quantity_ranks(question, common):
    systems = [fo.Batched(partial(days, rate)) for rate in ((0, 0.12), (0.5, 0.06), (0.1, 0.2))]
    assert fo.select(systems, **question, common=common, rng=0).best == 1


def test_a_ratios_bounds_are_fiellers():
    rng = np.random.default_rng(0)
    below = rng.normal(5, 1, 40)
    above = 2 * below + np.tile([-1, 1], 20)
    study = fo.Study.select(["a", "b"], minimize="n / d", n0=40)
    for name in "ab":
        study.tell(name, {"n": above, "d": below})
    scores = study._method.contest.scores
    c = scores.tests[1].boundary(np.array([40]))[0]
    upper = optimize.brentq(
        lambda x: np.mean(x * below - above) - c * stats.sem(above - x * below), 2, 9
    )
    assert upper - 1e-9 <= scores.upper[0] < upper + 0.05 * (upper - 2)


def test_the_contenders_hold_the_best_at_any_stop():
    systems, missed = fo.Normal([0.1, 0, 0.2, 3, 4]), []
    for seed in range(20):
        found = fo.select(systems, minimize=0, within=0.3, budget=100 + 40 * seed, rng=seed)
        missed.append(1 not in found.contenders)
        assert not {3, 4} & set(found.contenders)
    at_most(np.mean(missed), 0.05, 20)


def test_why_each_was_set_aside_and_what_would_settle_the_rest():
    systems = fo.Normal(pd.DataFrame({"c": [0, 5, 9, 5], "g": [9, 0, 0, 0]}, list("abcd")))
    found = fo.select(systems, "g <= 3", minimize="c", within=0.01, budget=400, rng=0)
    assert found.reasons[0] == "the limit g <= 3" and found.reasons[2].startswith("behind ")
    assert (
        "give within=" not in (notes := " ".join(found.notes)) and "end now with within=" in notes
    )


def table(count=12):
    rng = np.random.default_rng(0)
    runs, rows = rng.normal(0, 10, count), []
    for name, mean, g in (("a", 1, 0), ("b", 0, 0), ("c", -3, 9)):
        c = runs + mean + rng.normal(0, 0.2, count)
        rows.append(
            pd.DataFrame(
                {"design": name, "run": range(count), "c": c, "g": rng.normal(g, 1, count)}
            )
        )
    return pd.concat(rows)


def test_the_best_from_recorded_data_is_paired_by_run(tmp_path, capsys):
    rows = table().iloc[1:].sample(frac=1, random_state=0)
    assert fo.assess(rows, "g <= 5", "design", minimize="c", common=True).best == "b"
    assert fo.assess(rows, by="design", maximize="c", common=True).best == "a"
    unpaired = fo.assess(rows.sort_values("c"), "g <= 5", "design", minimize="c")
    assert unpaired.status == "undecided" and sorted(unpaired.contenders) == ["a", "b"]
    assert fo.assess(rows, "g <= 5", "design", minimize={"a": 2, "b": 3, "c": 1}).best == "a"
    rows.to_csv(path := tmp_path / "runs.csv", index=False)
    assert main(["assess", str(path), "--by", "design", "--minimize", "c", "--common"]) == 0
    assert "Least c: c." in capsys.readouterr().out


def test_one_look_at_two_systems_is_the_paired_t_test():
    rows = table(25).query("design != 'c'")
    found = fo.assess(rows, by="design", minimize="c", common=True, within=0)
    a, b = (rows.c[rows.design == name].to_numpy() for name in "ab")
    bound = np.mean(b - a) + stats.t.isf(0.05 * 0.97, 24) * stats.sem(b - a)
    shifted = rows.assign(c=rows.c + (rows.design == "a") * (bound - 1e-6))
    assert (
        found.best == "b"
        and fo.assess(shifted, by="design", minimize="c", common=True).best is None
    )


def test_the_history_gives_back_what_went_in():
    study, rng = (
        fo.Study(range(3), "x <= 0", fo.Anytime(n0=31), max_per_system=700),
        np.random.default_rng(0),
    )
    history, told = History(study._run, [0]), [[], [], []]
    while not study.done:
        for i, count in study.ask().items():
            told[i] += (values := rng.normal(0.05 * i * i, 1, count)).tolist()
            study.tell(i, values)
    for i, values in enumerate(told):
        assert (
            history.rows(np.full(len(values), i), np.arange(len(values)))[:, 0].tolist() == values
        )


@pytest.mark.slow
def test_a_rare_run_out_of_step_is_allowed_for():
    def system(k, rng, n):
        shared, surge, own = rng.normal(0, 10, n), rng.random(n) < 0.05, rng.normal(0, 0.1, (2, n))
        return {"c": shared + own[k] + (2 if k else 100 * surge)}

    systems = [fo.Batched(partial(system, k)) for k in (0, 1)]
    call = partial(fo.select, systems, minimize="c", within=0.5, common=True, max_per_system=100)
    at_most(np.mean([call(rng=k).best == 0 for k in range(30)]), 0.05, 30)


@pytest.mark.parametrize("common", [False, True])
def test_a_ratio_with_a_wild_denominator_is_not_picked_on_a_whim(common):
    def system(k, rng, n):
        z = rng.normal(size=(3, n))
        return {"u": (1.5, 1)[k] + z[0] / 100, "d": 1 + (3 * z[1], z[2] / 100)[k]}

    systems = [fo.Batched(partial(system, k)) for k in (0, 1)]
    call = partial(fo.select, systems, minimize="u / d", within=0.49, common=common, budget=60)
    assert not any(call(rng=k).best == 0 for k in range(15))
