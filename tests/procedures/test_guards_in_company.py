"""No neighbour and no spelling switches a guard off, and no valid model ends a run."""

from functools import partial

import numpy as np
import pytest

import feasopt as fo
from margins import at_most

RUNS = 30


def bad_days(chance, rng, n):
    arrivals = rng.poisson(100, n)
    lost = arrivals * 0.5 * (rng.random(n) < chance)
    return {"lost": lost, "served": arrivals - lost, "arrivals": arrivals}


def surges(chance, rng, n):
    return {"cost": rng.normal(100, 10, n) + 300 * (rng.random(n) < chance)}


def jumps(level, rng, n):
    return {"x": rng.normal(level, 1, n) + 100 * (rng.random(n) < 0.02)}


def queue(rate, rng):
    n = rng.poisson(60)
    walk = np.cumsum(np.append(0, (rng.exponential(1 / rate, n) - rng.exponential(1, n))[1:]))
    return {"waits": walk - np.minimum.accumulate(walk)}


def batched(draw, *values):
    return [fo.Batched(partial(draw, value)) for value in values]


@pytest.mark.parametrize(
    ("systems", "text", "settings"),
    [
        (batched(bad_days, 0.04, 0.7), "lost / arrivals <= 1%", {}),
        (batched(bad_days, 0.04, 0.7), "served >= 0.99 * arrivals", {}),
        (batched(surges, 0.04, 0), "cost <= 1.05*baseline(cost)", {"baseline": 1, "common": True}),
        (batched(jumps, *range(10, 110, 5)), "x <= 11", {}),
        ([partial(queue, 1.5), partial(queue, 0.7)], "P(waits > 8) <= 0.5%", {}),
    ],
)
@pytest.mark.slow
def test_an_infeasible_system_that_looks_quiet(systems, text, settings):
    found = [fo.classify(systems, text, max_per_system=80, rng=k, **settings) for k in range(RUNS)]
    at_most(np.mean([0 in each.feasible for each in found]), 0.05, RUNS)


def test_every_wrong_pass_on_common_streams_has_a_caution():
    systems = batched(jumps, *np.linspace(10, 10.4, 20))
    found = [fo.classify(systems, "x <= 11", common=True, budget=4000, rng=k) for k in range(8)]
    assert any(each.feasible for each in found)
    for each in found:
        assert all("shared streams" in each.cautions[i] for i in each.feasible)
        assert not each.feasible or "n0=300" in " ".join(each.notes)


def test_a_jump_that_only_a_wild_design_shows_is_a_caution():
    def wild(rng, n):
        return {"x": rng.normal(900, 20, n) + 3000 * (np.arange(n) == 3)}

    quiet = fo.Batched(lambda rng, n: {"x": rng.normal(10, 1, n)})
    found = fo.classify([quiet, fo.Batched(wild)], "x <= 12", rng=0)
    assert found.n[0] == 20 and "another system jumped" in found.cautions[0]


def test_the_guarantee_says_how_rare_an_event_could_have_been_missed():
    system = [fo.Batched(lambda rng, n: rng.random(n))]
    assert 0.04 < (1 - 1 / 7) ** 20 < 0.06
    for found in (
        fo.classify(system, "x <= 9"),
        fo.select(system, minimize=0),
        fo.sweep(system, [[9]]),
    ):
        assert "of 20, could have missed one that comes once in 7 " in found.guarantee
    assert "smallest" not in fo.classify(system, "x <= 9", fo.Anytime(bounds=(0, 1))).guarantee


def seldom_waits(cost, chance, rng):
    return {"waits": rng.random(int(rng.random() < chance)), "cost": rng.normal(cost)}


def test_a_design_with_no_waits_can_fail_on_cost_or_is_left_with_the_reason():
    systems = [partial(seldom_waits, *each) for each in ((50, 0.01), (1, 0), (1, 0.9))]
    texts = ["mean(waits) <= 2", "cost <= 9"]
    found = fo.classify(systems, texts, rng=0)
    assert found.verdicts.tolist() == ["infeasible", "undecided", "feasible"]
    assert found.reasons[0] == "cost <= 9" and found.n[1] < 500
    assert "has not been positive" in found.cautions[1]
    assert fo.select(systems, texts, minimize=[1, 3, 2], rng=0).best == 2
    assert fo.select(systems, texts, minimize=[1, 2, 3], rng=0).status == "undecided"
    swept = fo.sweep(systems[1:], {"mean(waits)": [2], "cost": [9]}, rng=0)
    assert swept.verdicts.tolist() == [["undecided", "feasible"], ["feasible"] * 2]
    plain = fo.classify(systems, texts, fo.EqualAllocation(), budget=60, rng=0)
    assert plain.verdicts.tolist() == found.verdicts.tolist()


def test_lists_of_one_entry_that_are_sometimes_two():
    def system(rng):
        return {"w": np.full(1 + (rng.random() < 0.03), rng.random())}

    for seed in range(4):
        assert fo.classify([system], "P(w > 0.5) <= 58%", rng=seed).feasible


def test_a_denominator_whose_first_mean_is_negative():
    system = fo.Batched(lambda rng, n: {"a": rng.normal(1, 0.1, n), "b": rng.normal(1, 3, n)})
    first = fo.classify([system] * 60, "a + b <= 99", rng=0)
    found = fo.classify([system] * 60, "a / b <= 3", rng=0)
    assert (first.means[:, 1] < 0).any() and len(found.feasible) == 60


def test_a_count_that_is_always_zero_costs_the_same_however_it_is_asked():
    never = [fo.Batched(lambda rng, n: {"lost": 0 * rng.random(n)})]
    runs = [
        fo.classify(never, text) for text in ("lost <= 0", "P(lost > 0) <= 0", "P(lost == 0) >= 1")
    ]
    runs += [fo.sweep(never, {key: [0]}) for key in ("lost", "P(lost > 0)")]
    assert [(run.verdicts.item(), run.n.item()) for run in runs] == [("feasible", 300)] * 5
    assert all("never varied" in run.cautions[0] for run in runs)


@pytest.mark.parametrize("text", ["P(late > 0) <= 60%", "late <= 60%"])
def test_a_pick_under_an_exact_test_needs_no_more(text):
    systems = [fo.Batched(lambda rng, n: {"late": rng.random(n) < 0.2})] * 40
    assert fo.select(systems, text, minimize=range(40), rng=0).n.sum() < 100
