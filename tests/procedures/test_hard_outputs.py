"""Anytime on outputs that are skewed, mostly zero or jumping, where the truth is known."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import feasopt as fo
from margins import at_most


def zero_inflated(chance, size, rng, n):
    return (rng.random(n) < chance) * rng.exponential(size, n)


def jumping(rng, n):
    return rng.normal(10, 1, n) + 100 * (rng.random(n) < 0.02)


def bad_days(rng, n):
    arrivals, share = rng.poisson(100, n), 0.5 * (rng.random(n) < 0.04)
    return {
        "arrivals": arrivals,
        "served": arrivals * (1 - share),
        "pct": 100 * share,
        "share": share,
    }


OUTPUTS = {
    "exponential": (lambda rng, n: rng.exponential(size=n), 1),
    "lognormal 1": (lambda rng, n: rng.lognormal(0, 1, n), np.exp(0.5)),
    "lognormal 2": (lambda rng, n: rng.lognormal(0, 2, n), np.exp(2)),
    "zero-inflated": (partial(zero_inflated, 0.03, 100), 3),
    "jumping": (jumping, 12),
}


def runs(draws, region, count, method=None, **settings):
    systems, method = [*map(fo.Batched, draws)], method or fo.Anytime()
    return [fo.classify(systems, region, method, rng=seed, **settings) for seed in range(count)]


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize(
    "kind",
    [
        "upper",
        pytest.param("lower", marks=pytest.mark.slow),
        "sloped",
        pytest.param("curved", marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_twenty_systems_on_the_limit(output, kind):
    draw, mean = OUTPUTS[output]
    text = {
        "upper": f"x <= {mean}",
        "lower": f"x >= {mean}",
        "sloped": f"x - 2*y <= {mean - 2}",
        "curved": f"x^2 + y^2 <= {mean**2 + 1}",
    }[kind]
    draws = [lambda rng, n: {"x": draw(rng, n), "y": rng.normal(1, 0.1, n)}] * 20
    found = runs(draws, fo.parse_region(text), 12, max_per_system=150)
    at_most(np.mean([len(result.undecided) < 20 for result in found]), 0.05, 12)


@pytest.mark.parametrize("text", ["served >= 99%*arrivals", "pct <= 1", "share <= 1%"])
def test_bad_days_in_any_units(text):
    (result,) = runs([bad_days] * 100, fo.parse_region(text), 1)
    assert len(result.infeasible) == 100


@pytest.mark.slow
def test_plants_whose_unmet_demand_is_mostly_zero():
    from scipy.stats import norm

    def unmet(capacity, rng, n):
        return np.maximum(rng.normal(100, 45, n) - capacity, 0)

    capacities = np.arange(150, 230, 5)
    z = (capacities - 100) / 45
    truth = 45 * (norm.pdf(z) - z * norm.sf(z)) <= 0.5
    draws = [partial(unmet, capacity) for capacity in capacities]
    found = runs(draws, fo.Box(upper=0.5), 20, max_per_system=600)
    at_most(np.mean([(r.verdicts[~truth] == "feasible").any() for r in found]), 0.05, 20)


@pytest.mark.slow
def test_a_thousand_lognormal_systems_just_over_the_limit():
    draws, region = [OUTPUTS["lognormal 1"][0]] * 1000, fo.Box(upper=np.exp(0.5) / 1.1)
    assert not any(result.feasible for result in runs(draws, region, 3, max_per_system=200))


@pytest.mark.slow
def test_a_lone_mostly_zero_system():
    found = runs([partial(zero_inflated, 0.03, 100)], fo.Box(upper=1.5), 150, max_per_system=500)
    at_most(np.mean([bool(result.feasible) for result in found]), 0.05, 150)


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.slow
def test_three_rows_of_a_count_are_not_taken_for_an_indicator(together):
    count, region = 300, fo.parse_region("x <= 0.9")
    rows = pd.DataFrame({"x": np.random.default_rng(0).poisson(1.1, 3 * count)})
    rows["system"] = rows.index // 3
    frames = [rows] if together else [frame for _, frame in rows.groupby("system")]
    found = [fo.assess(frame, region, "system", tolerance=0.1, scope="each") for frame in frames]
    at_most(sum(len(result.feasible) for result in found) / count, 0.05, count)


def test_mostly_zero_systems_that_are_clear_are_decided():
    found = runs([partial(zero_inflated, 0.03, 30)] * 10, fo.Box(upper=4), 8)
    assert all(len(result.feasible) == 10 for result in found)
    assert np.mean([result.n.mean() for result in found]) < 800


def test_a_verdict_is_withdrawn_when_another_system_jumps_later():
    study, rng = fo.Study(["clear", "close"], fo.Box(upper=11)), np.random.default_rng(0)
    study.tell("clear", rng.normal(9, 1, 20))
    study.tell("close", rng.normal(10.9, 1, 20))
    assert study.result().feasible == ["clear"]
    study.tell("close", [110.0] * study.ask()["close"])
    assert "clear" in study.ask() and not study.result().feasible


def test_a_wild_hopeless_design_does_not_tax_the_good_ones():
    good = [lambda rng, n: rng.normal(3, 1, n)] * 5
    wild = [lambda rng, n: 50 + rng.lognormal(3, 2, n)]
    assert (runs(good + wild, fo.Box(upper=5), 1)[0].n[:5] == 20).all()


def test_a_jump_square_to_the_first_normal_of_a_curved_region_is_guarded():
    def draw(rng, n):
        return {"x": rng.normal(0.5, 0.01, n), "y": zero_inflated(0.02, 60, rng, n)}

    found = runs([draw] * 20, fo.parse_region("x^2 + y^2 <= 1"), 8, max_per_system=300)
    assert not any(result.feasible for result in found)


def designs(costs):
    def design(wait, cost, rng):
        return {"wait": rng.normal(wait), "cost": cost}

    return [partial(design, 3 + k / 2.1, cost) for k, cost in enumerate(costs)]


@pytest.mark.parametrize("limit", ["cost <= 200", "cost + wait <= 200", "cost^2 + wait^2 <= 4e4"])
def test_a_cost_that_differs_between_designs_is_free_and_raises_no_caution(limit):
    systems = designs(range(100, 110))
    alone = fo.classify(systems, fo.parse_region("wait <= 5.1"), rng=0)
    both = fo.classify(systems, fo.parse_region(["wait <= 5.1", limit]), rng=0)
    assert both.feasible == alone.feasible and both.n.sum() <= 1.1 * alone.n.sum()
    assert not any(both.cautions) and not both.notes


def test_an_output_that_is_the_same_everywhere_waits_unless_it_is_declared():
    systems, region = designs([100] * 2), fo.parse_region(["wait <= 9", "cost <= 200"])
    waited = fo.classify(systems, region, rng=0)
    assert list(waited.n) == [300] * 2 and list(waited.cautions) == ["cost: never varied"] * 2
    for method in (fo.Anytime(constant=["cost"]), fo.Anytime(bounds={"cost": (100, 100)})):
        declared = fo.classify(systems, region, method, rng=0)
        assert list(declared.n) == [20] * 2 and declared.feasible and not any(declared.cautions)


@pytest.mark.filterwarnings("ignore:.*ignores rng")
def test_all_or_nothing_is_not_taken_for_a_cost():
    result = fo.classify([lambda rng: 0.0, lambda rng: 100.0], fo.Box(upper=1.5))
    assert result.n.min() >= 300
