import json
import pickle
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import feasopt as fo
from margins import at_most

pytestmark = pytest.mark.filterwarnings("error")
SECOND = fo.Box(upper=[None, 0])
OVER = 0.5 + 1e-6


def shop(rng, staff):
    waits = rng.exponential(12 / staff, rng.poisson(30) + 1)
    cost = rng.normal(10 * staff, 3)
    return {
        "waits": waits,
        "wait": waits.mean(),
        "cost": cost,
        "cost (EUR)": cost,
        "fee": 10 * staff,
    }


SHOPS = fo.grid(shop, staff=[1, 2, 3, 4, 6])


def skewed(mean, rng, n):
    return np.column_stack([mean[0] + rng.lognormal(size=n) / 2, rng.normal(mean[1], 1, n)])


@pytest.mark.parametrize(
    ("means", "options"),
    [
        ([[0, -0.5], [OVER, -0.5]], {}),
        ([[0, -0.5]] + [[OVER, -0.5]] * 4 + [[-2, OVER]] * 4, {}),
        ([[0, -0.5]] + [[-2, OVER]] * 8, {"minimize": [1] + [0] * 8}),
        ([[0, -0.5]] + [[-2, OVER]] * 8, {"minimize": None}),
        ([[0, -0.5]] + [[OVER, -0.5]] * 4 + [[-2, OVER]] * 4, {"common": True}),
    ],
)
@pytest.mark.slow
def test_wrong_picks_in_the_hardest_layouts(means, options):
    """At 70% the errors are frequent enough to be seen in a few runs."""
    systems = fo.Normal(means, np.linspace(1, 1.5, len(means))[:, None] * [1, 1])
    question = {"minimize": 0, "within": 0.5, "tolerance": 0.5, "confidence": 0.7, "step": 0.3}
    picks = [fo.select(systems, SECOND, **question | options, rng=k).best for k in range(100)]
    at_most(np.mean([pick != 0 for pick in picks]), 0.3, 100)


def test_wrong_picks_with_a_skewed_objective():
    systems = [fo.Batched(partial(skewed, [OVER * (i > 0), -1])) for i in range(6)]
    call = partial(fo.select, systems, SECOND, minimize=0, within=0.5, step=0.3)
    at_most(np.mean([call(rng=k).best != 0 for k in range(100)]), 0.05, 100)


@pytest.mark.parametrize("count", [1, 2, 11, 40])
@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("region", [None, SECOND])
def test_the_levels_add_up_to_alpha(count, common, region):
    study = fo.Study.select(range(count), region, minimize=0, confidence=0.9, common=common)
    contest, rivals = study._method.contest, max(count - 1, 1)
    lower, upper = (test.beta for test in contest.scores.tests)
    each = upper + (contest._test.beta if contest._history else 0)
    passing, failing = 0, 0
    if region:
        passing, failing = contest.judge.inside.test.beta, contest.judge._tests[0][1].beta
    assert passing <= each and count * passing <= 0.1 + 1e-12
    assert lower + failing + rivals * each == pytest.approx(0.1)


@pytest.mark.parametrize("objective", [0, [3, 1, 2], None])
def test_none_feasible(objective):
    found = fo.select(fo.Normal([[0, 1]] * 3), SECOND, minimize=objective, rng=1)
    assert (found.status, found.best, found.best_guess) == ("none feasible", None, None)
    assert "No system is feasible" in str(found)


@pytest.mark.parametrize(
    ("question", "best"),
    [
        ({"minimize": "cost"}, 3),
        ({"minimize": "cost (EUR)"}, 3),
        ({"minimize": "fee"}, 3),
        ({"maximize": "cost"}, 6),
        ({"maximize": "100 - cost"}, 3),
        ({"minimize": "cost + 15*wait"}, 4),
        ({"minimize": "P(cost > 35)", "within": 0.1}, 3),
        ({"minimize": "cost - baseline(cost)", "baseline": "staff=2"}, 3),
        ({"minimize": lambda staff: 10 * staff}, 3),
        ({"maximize": lambda **design: design["staff"]}, 6),
        ({"minimize": {name: -k for k, name in enumerate(SHOPS)}}, 6),
        ({"minimize": pd.Series(range(5), index=list(SHOPS))[::-1]}, 3),
        ({"minimize": "cost", "step": 1.0, "bounds": {"wait": (0, 60)}}, 3),
    ],
)
def test_objectives(question, best):
    found = fo.select(SHOPS, "wait <= 5", **question, rng=1)
    assert (found.status, found.best, found.best_guess) == ("found", *[f"staff={best}"] * 2)
    assert found.to_frame().loc[found.best, ["role", "staff"]].tolist() == ["pick", best]
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["best"] == found.best


@pytest.mark.parametrize(
    ("region", "options"),
    [
        ("mean(waits) <= 5", {}),
        ("p90(waits) <= 11", {"tolerance": {"p90(waits)": 0.005}}),
        ("wait / fee <= 0.2", {}),
        ("wait <= 0.8 * baseline(wait)", {"baseline": "staff=2", "common": True}),
        ("wait^2 + (cost/10)^2 <= 33", {"solver": "scs"}),
        (fo.Box([0], [5], names=["wait"]), {"tolerance": [0.1]}),
        (fo.Convex(lambda x: abs(x[0]) - 5, 1, names=["wait"]), {}),
    ],
)
@pytest.mark.parametrize("objective", ["cost", lambda staff: staff])
@pytest.mark.filterwarnings("ignore:.*inaccurate")
def test_every_form_of_requirement(region, options, objective):
    assert fo.select(SHOPS, region, minimize=objective, **options, rng=2).best == "staff=3"


def test_a_model_with_further_variables():
    demand, made = cp.Variable(2), cp.Variable(2, nonneg=True)
    plants = fo.from_cvxpy(demand, [demand <= made, cp.sum(made) <= 10], names=["a", "b"])
    means = pd.DataFrame({"profit": [9, 5, 1], "b": [7, 4, 1], "a": [7, 4, 1]})
    found = fo.select(fo.Normal(means), plants, maximize="profit", tolerance=[0.1, 0.2], rng=1)
    assert found.best == 1


def test_outputs_are_matched_by_name_or_the_order_is_told():
    means = pd.DataFrame({"cost": [1, 3, 5], "wait": [9, 1, 1]})
    for region in ("wait <= 5", fo.Box(upper=[5]), fo.Box(upper=[None, 5])):
        found = fo.select(fo.Normal(means), region, minimize="cost", rng=1)
        assert found.best == 1 and not found.notes
    for systems in (fo.Normal([[1, 3], [1, 5]]), [lambda rng: rng.normal([1, 3])]):
        found = fo.select(systems, "wait <= 5", minimize="cost", rng=1)
        assert found.best == 0 and "in this order: wait, cost" in found.notes[0]
    assert fo.select(fo.Normal([[0, 9], [5, 1]]), minimize=1, rng=1).best == 1


def test_known_costs_never_simulate_what_is_dearer():
    order = np.random.default_rng(0).permutation(1000)
    found = fo.select(
        fo.Normal(np.where(order < 9, 0.5, -0.5)), fo.Box(upper=[0]), minimize=order, rng=1
    )
    assert order[found.best] == 9 and sorted(order[found.n > 0]) == list(range(10))
    assert (found.roles == "not simulated").sum() == 990


def test_a_pick_by_known_cost_stands_in_for_the_missing_witnesses():
    def jumping(rng, n):
        return rng.normal(10, 1, n) + 100 * (rng.random(n) < 0.02)

    call = partial(fo.select, [fo.Batched(jumping)] * 15, fo.Box(upper=[11]), minimize=range(15))
    at_most(np.mean([call(step=1.0, rng=k).status == "found" for k in range(20)]), 0.05, 20)


def test_any_feasible_system_is_not_held_up_by_those_on_the_boundary():
    inside = fo.Box(upper=[0])
    found = [fo.select(fo.Normal([0, 1, 1] * 5 + [-0.5]), inside, rng=k) for k in range(10)]
    classified = fo.classify(fo.Normal([-0.5] * 16), inside, rng=1)
    assert np.mean([each.n.sum() for each in found]) < classified.n.sum()


def test_a_cheap_system_on_the_boundary():
    systems = fo.Normal([[-5, 0], [0, -1], [3, -1]])
    stuck = fo.select(systems, SECOND, minimize=0, max_per_system=20_000, rng=1)
    assert (stuck.status, stuck.best) == ("undecided", None) and "tolerance" in str(stuck)
    settled = fo.select(systems, SECOND, minimize=0, tolerance=0.2, rng=1)
    assert settled.best in (0, 1) and settled.n.sum() < 2000
    # One that is as good, to within δ, makes the doubt needless.
    spared = fo.select(fo.Normal([[-0.3, 0], [0, -1]]), SECOND, minimize=0, within=1, rng=1)
    assert spared.best == 1 and spared.n.sum() < 2000


def test_a_tie_ends_at_the_cap_with_advice_that_works():
    call = partial(fo.select, fo.Normal([0, 0, 2]), minimize=0, max_per_system=3000, rng=1)
    tied = call()
    assert (tied.status, tied.best, tied.n[:2].tolist()) == ("undecided", None, [3000, 3000])
    advised = float(tied.notes[-1].rpartition("within=")[2].rstrip("."))
    assert tied.best_guess in (0, 1) and call(within=advised).status == "found"


@pytest.mark.parametrize("objective", [0, [0, 1, 2]])
@pytest.mark.parametrize("budget", [60, 61, 333])
def test_a_budget_gives_a_guess_and_never_a_pick(objective, budget):
    systems = fo.Normal([[-5, 0], [0, -2], [3, -2]])
    found = fo.select(systems, SECOND, minimize=objective, budget=budget, rng=3)
    assert (found.status, found.best) == ("undecided", None) and found.n.sum() <= budget
    assert found.best_guess in (0, 1) and "budget ran out" in found.notes[0]
    assert "pick" not in found.roles


def test_an_early_pass_does_not_outlive_later_data():
    study = fo.Study.select(["lucky", "sound"], SECOND, minimize=0, tolerance=0.1)
    rng = np.random.default_rng(1)
    while not study.done:
        for name, count in study.ask().items():
            late = study.pending(name)[0] >= 20
            mean = [0.5, -1] if name == "sound" else [0, 3 if late else -1.5]
            study.tell(name, rng.normal(mean, 1, (count, 2)))
    assert study.result().best == "sound"


def test_the_others_get_no_verdicts():
    found = fo.select(SHOPS, "wait <= 5", minimize="cost", report=["fee"], rng=1)
    assert "feasible" not in str(found).partition("\n\n")[0] + found.to_frame().to_csv()
    assert found.to_frame()["mean_fee"].tolist() == [10, 20, 30, 40, 60]
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


@pytest.mark.parametrize("objective", ["cost", lambda staff: staff])
def test_ask_and_tell_a_store_and_threads_agree(objective, tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    question = {"minimize": objective, "rng": 1}
    direct = fo.select(SHOPS, "wait <= 4.3", **question, store=tmp_path / "s")
    again = fo.select(SHOPS, "wait <= 4.3", **question, store=tmp_path / "s")
    with ThreadPoolExecutor(2) as pool:
        threaded = fo.select(SHOPS, "wait <= 4.3", **question, executor=pool)
    study = fo.Study.select(SHOPS, "wait <= 4.3", **question)
    while not study.done:
        assert study.result().status == "undecided"
        for name in study.ask():
            numbers = study.pending(name)
            study.tell(name, [SHOPS[name](study.stream(name, j)) for j in numbers], numbers)
    for other in (again, threaded, study.result()):
        assert (other.best, other.n.tolist()) == (direct.best, direct.n.tolist())
    assert again.reused == direct.n.sum()


def test_a_failure_carries_the_partial_selection():
    with pytest.raises(fo.SimulationError) as caught:
        fo.select([lambda rng: rng.random(), lambda rng: 1 / 0], minimize=0, rng=1)
    assert caught.value.result.status == "undecided" and "partial" in str(caught.value.result)


@pytest.mark.parametrize(
    ("region", "question", "words"),
    [
        ("wait <= 5", {"minimize": "cost", "maximize": "wait"}, "not both"),
        (None, {}, "nothing to simulate"),
        (None, {"minimize": "cost", "tolerance": 1}, "within="),
        ("wait <= 5", {"minimize": "cost * wait"}, "weighted sum"),
        ("wait <= 5", {"minimize": "p95(wait)"}, r"P\(wait > c\)"),
        ("wait <= 5", {"minimize": "cost <= 3"}, "no limit"),
        ("wait <= 5", {"minimize": {"staff=1": 1}}, "lack a system"),
        ("wait <= 5", {"minimize": [1, 2]}, "one number for each"),
        ("wait <= 5", {"minimize": [1, 2, 3, 4, np.nan]}, "NaN"),
        ("wait <= 5", {"minimize": lambda people: people}, "parameters .staff"),
        ("wait <= 5", {"minimize": "cost", "within": -1}, "negative"),
        ("wait <= 5", {"seed": 1}, "rng=1"),
        (fo.Box(upper=[5]), {"minimize": "cost"}, "names="),
    ],
)
def test_refusals_come_before_any_replication(region, question, words):
    with pytest.raises(fo.InputError, match=words):
        fo.select(fo.grid(lambda rng, staff: 1 / 0, staff=[1, 2, 3, 4, 6]), region, **question)


def test_it_takes_few_replications_on_the_inventory():
    call = partial(fo.select, fo.problems.inventory().systems, "stockout <= 0.05", minimize="cost")
    spent = [call(within=0.5, tolerance=0.001, rng=k).n.sum() for k in range(8)]
    assert np.mean(spent) <= 5000 + 3 * np.std(spent) / np.sqrt(8)


def test_a_leader_that_has_missed_its_jumps_hears_of_its_rivals():
    def cost(base, chance, rng, n):
        return rng.normal(base, 1, n) + 200 * (rng.random(n) < chance)

    systems = [fo.Batched(partial(cost, *each)) for each in [(100, 0.08)] + [(107, 0.02)] * 9]
    picks = [fo.select(systems, minimize=0, within=4, step=1.0, rng=k).best for k in range(60)]
    at_most(np.mean([pick == 0 for pick in picks]), 0.05, 60)


def test_two_quiet_first_stages_are_not_taken_for_constants():
    def delay(rng, n, staff):
        return {"delay": 8 / staff + 50 * (rng.random(n) < 0.04)}

    designs = fo.grid(fo.Batched(delay), staff=range(1, 21))
    question = {"minimize": lambda staff: staff, "within": 1, "tolerance": 0.5, "step": 1.0}
    picks = [fo.select(designs, "delay <= 5", **question, rng=k).best for k in range(60)]
    at_most(np.mean([pick == "staff=2" for pick in picks]), 0.05, 60)


def test_it_never_stops_undecided_short_of_a_cap():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        count = rng.integers(2, 6)
        systems = fo.Normal(rng.normal(0, 0.3, (count, 2)), rng.choice([0.1, 1, 2], (count, 2)))
        question = {"minimize": 0, "within": 0.5, "step": seed % 3 / 2, "rng": seed}
        assert fo.select(systems, **question).status == "found"
        assert fo.select(systems, SECOND, tolerance=0.3, **question).status != "undecided"


def test_a_position_is_the_systems_own():
    means = [[1, 9, 0], [3, 1, 0], [5, 1, 0]]
    for systems in (fo.Normal(means), [lambda rng, m=m: rng.normal(m) for m in means]):
        assert fo.select(systems, "x[1] <= 5", minimize=0, rng=1).best == 1
        assert fo.select(systems, "P(x[1] > 5) <= 50%", minimize="x[0]", rng=1).best == 1
        assert fo.select(systems, minimize=0, rng=1).best == 0
        assert fo.classify(systems, ["x[1] <= 5", "x[0] <= 4"], rng=1).feasible == [1]
        swept = fo.sweep(systems, {"x[1]": [5]}, {"x[0]": [4]}, rng=1)
        assert swept.at(fo.Box([4, None], [None, 5])).feasible == [2]
    with pytest.raises(fo.InputError, match="name the objective too"):
        fo.select(SHOPS, "wait <= 5", minimize=0)


def test_a_long_climb_takes_few_rounds_with_a_step():
    study, rounds = fo.Study.select(range(200), "y <= 0", minimize=range(200), step=1.0), 0
    rng = np.random.default_rng(0)
    while not study.done:
        rounds += 1
        for name, count in study.ask().items():
            study.tell(name, rng.normal(0.7 if name < 149 else -0.7, 1, count))
    assert study.result().best == 149 and rounds <= 3 * np.log2(200) + 3
