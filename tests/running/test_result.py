"""What a result says of each verdict."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import feasopt as fo

REGION = fo.parse_region(["wait <= 5", "loss <= 1%"])


def shop(wait, loss, cost=7.0):
    return lambda rng: {"wait": rng.normal(wait), "loss": rng.normal(loss, 0.002), "cost": cost}


SHOPS = {"good": shop(3, 0), "slow": shop(8, 0), "leaky": shop(1, 0.02), "edge": shop(5.01, 0)}


def test_reasons_names_and_cautions_reach_every_form():
    result = fo.classify(SHOPS, REGION, max_per_system=100, rng=0)
    assert (result.feasible, result.infeasible, result.undecided) == (
        ["good"],
        ["slow", "leaky"],
        ["edge"],
    )
    assert list(result.reasons) == ["wait <= 5", "wait <= 5", "loss <= 1%", "wait <= 5"]
    assert list(result.cautions[:3]) == [""] * 3 and result.cautions[3].startswith("wait: needs")
    frame, plain = result.to_frame(), json.loads(json.dumps(result.to_dict()))["systems"]
    assert list(frame["caution"]) == [row["caution"] for row in plain] == list(result.cautions)
    assert list(frame["reason"]) == [row["reason"] for row in plain] == list(result.reasons)
    lines = str(result).splitlines()
    assert lines[3].endswith("loss <= 1%") and lines[4].endswith(result.cautions[3])
    assert (
        "one standard error" in str(result) and "have not shown may be missed" in result.guarantee
    )
    assert result.cautions[3] in result._repr_html_()


def test_the_requirements_are_printed_as_they_were_understood():
    assert "wait >= 5" in str(fo.classify([shop(9, 0)], fo.Box({"wait": 5}), rng=0))


def test_a_capped_system_is_told_how_many_more_and_not_that_it_is_on_the_boundary():
    systems, region = fo.Normal([-0.1] * 200), fo.Box(upper=0)
    capped = fo.classify(systems, region, max_per_system=400, rng=0)
    assert "boundary" not in str(capped)
    i = np.argmin(np.abs(capped.means[:, 0] / capped.stderr[:, 0] + 2))
    least, most = (int(k) for k in re.findall(r"\b\d\d+", capped.cautions[i].replace(",", "")))
    assert least < np.median(fo.classify(systems, region, rng=0).n) - 400 < most
    on_it = fo.classify(fo.Normal([0.0]), region, confidence=0.999, rng=0)
    assert on_it.cautions[0] == "x[0]: on or very near the boundary"


def test_an_unseen_rare_event_is_not_said_to_be_on_the_boundary():
    rare = [fo.Batched(lambda rng, n: rng.random(n) < 2e-5)]
    assert "boundary" not in str(fo.classify(rare, fo.Box(upper=5e-5), rng=0))


def test_few_rows_rest_on_normality_but_a_constant_or_a_bounded_output_does_not():
    rows = pd.DataFrame(
        {"site": list("aaabbb"), "wait": [1, 1.2, 1.1, 2, 2.1, 2.3], "cost": [5] * 3 + [50] * 3}
    )
    result = fo.assess(rows, fo.parse_region(["wait <= 6", "cost <= 10"]), by="site")
    assert list(result.verdicts) == ["feasible", "infeasible"]
    assert result.cautions[0].startswith("wait: ") and "normality" in result.cautions[0]
    assert not result.cautions[1]
    assert not any(fo.assess(rows, fo.parse_region("wait <= 9"), "site", bounds=(0, 3)).cautions)


def test_a_heavy_tail_names_its_output():
    def draw(rng, n):
        return {"wait": rng.lognormal(0, 2, n), "loss": rng.normal(0, 0.001, n)}

    region = fo.parse_region(["loss <= 1%", "wait <= 60"])
    assert {*fo.classify([fo.Batched(draw)] * 10, region, rng=0).cautions} - {""} == {
        "wait: heavy-tailed"
    }


@pytest.mark.parametrize("kind", [fo.Anytime, fo.BaturKim])
def test_a_tolerance_that_dwarfs_its_limit_is_warned_of_and_the_advice_works(kind):
    with pytest.warns(fo.FeasoptWarning, match="dwarfs the limit in loss <= 1%.*'loss': 0.001"):
        assert "dwarfs" in str(fo.classify([shop(3, 0.1)], REGION, kind(0.2), rng=0))
    mended = fo.classify([shop(3, 0.1)], REGION, kind({"wait": 0.2, "loss": 0.001}), rng=0)
    assert mended.infeasible and not mended.notes


@pytest.mark.filterwarnings("ignore:.*ignores rng")
@pytest.mark.parametrize(
    "method",
    [
        fo.Anytime(),
        fo.FiniteBudget(),
        fo.TwoStage(),
        fo.EqualAllocation(),
        fo.BaturKim(0.01),
        fo.RFDP(0.01),
        fo.LargeDeviations(),
    ],
    ids=lambda method: type(method).__name__,
)
@pytest.mark.parametrize("text", ["x <= 0.3", "a + b <= 0.3", "y >= 0.3"])
def test_rounding_does_not_keep_a_constant_out(method, text):
    def system(extra):
        return lambda rng: {
            "x": 0.1 + 0.2 + extra,
            "a": 0.1 + extra,
            "b": 0.2,
            "y": 0.7 - 0.4 - extra,
        }

    result = fo.classify(
        [system(0), system(0.02)], fo.parse_region(text), method, budget=1000, rng=0
    )
    assert list(result.verdicts) == ["feasible", "infeasible"]


def test_rounding_does_not_keep_a_constant_out_of_a_curved_region():
    rows = pd.DataFrame({"x": [0.1 + 0.2] * 3, "y": [0.4] * 3})
    assert fo.assess(rows, fo.parse_region("x^2 + y^2 <= 0.25"), constant=True).feasible


@pytest.mark.parametrize("method", [fo.Anytime(), fo.BaturKim({"wait": 0.2, "loss": 0.002})])
def test_report_averages_an_output_without_limiting_it(method):
    def system(rng, n):
        return {
            "cost": 2 * (wait := rng.normal(4, 1, n)),
            "wait": wait,
            "loss": rng.normal(0, 0.001, n),
        }

    plain = fo.classify([fo.Batched(system)], REGION, method, rng=0)
    result = fo.classify([fo.Batched(system)], REGION, method, rng=0, report=["cost", "wait"])
    np.testing.assert_array_equal(result.means, plain.means)
    frame = result.to_frame()
    assert frame["mean_cost"][0] == pytest.approx(2 * frame["mean_wait"][0])
    assert frame["stderr_cost"][0] == pytest.approx(2 * frame["stderr_wait"][0])
    assert "cost" in str(result) and "cost" in result.to_dict()["systems"][0]["means"]


def test_report_elsewhere():
    means = pd.DataFrame({"cost": [100.0], "wait": [1.0], "loss": [-5.0]})
    assert (
        abs(
            fo.classify(fo.Normal(means), REGION, report="cost", rng=0).to_frame()["mean_cost"][0]
            - 100
        )
        < 1
    )
    rows = pd.DataFrame({"cost": [1, 2, 6], "wait": [1, 2, 3]})
    assert fo.assess(rows, fo.Box(upper=9), report=["cost"]).to_frame()["mean_cost"]["all"] == 3
    with pytest.raises(fo.SimulationError, match="Did you mean 'cost'"):
        fo.classify(SHOPS, REGION, report=["costs"])
    with pytest.raises(fo.SimulationError, match="by name"):
        fo.classify([lambda rng: [1, 2]], REGION, report=["cost"])


def test_the_reason_is_the_limit_that_was_shown_to_fail():
    """The cost is ten tolerances inside its limit, but its sample mean is often over it."""
    systems = fo.Normal(pd.DataFrame({"service": [0.962] * 200, "cost": 500}), [0.002, 300])
    method = fo.Anytime({"service": 0.005, "cost": 10}, scope="each")
    result = fo.classify(systems, ["service >= 96%", "cost <= 600"], method, rng=1)
    failed = result.verdicts == "infeasible"
    assert (result.means[failed, 1] > 600).any() and set(result.reasons[failed]) == {
        "service >= 96%"
    }
    assert "Tolerance: 0.005 for service, 10 for cost." in str(result)
    assert "(within the tolerance)" in result._table().as_text(None)


@pytest.mark.parametrize("text", ["up >= 96%", "P(up > 0) >= 0.95"])
def test_a_tolerance_can_dwarf_what_a_share_leaves(text):
    with pytest.warns(fo.FeasoptWarning, match="dwarfs"):
        fo.classify(fo.Normal([1], 0.01), text, fo.Anytime(0.1), max_per_system=20, rng=1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda s: fo.classify(s, "lots <= 1"), "Choose from: 'waits', 'lost'"),
        (lambda s: fo.select(s, "lost <= 1", minimize="2*staff"), "minimize=lambda staff"),
        (lambda s: fo.sweep(s, "lost <= 1", upper={"lost": [1]}), "given twice"),
        (
            lambda s: fo.classify(s, "mean(waits) <= 1", fo.Anytime(bounds={"waits": (0, 9)})),
            "not on a ratio or on an array's entries",
        ),
    ],
)
def test_newcomers_mistakes_get_advice_that_fits(call, words):
    systems = fo.grid(lambda rng, staff: {"waits": rng.random(50), "lost": 0}, staff=[1])
    with pytest.raises(fo.FeasoptError, match=words):
        call(systems)
