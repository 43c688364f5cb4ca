from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import feasopt as fo

REGION = fo.Box(upper={"x": 0})
MEANS = {"a": -1.0, "b": -0.1, "c": 0.5, "d": 2.0}
CONSTANTS = {name: lambda rng, mean=mean: mean for name, mean in MEANS.items()}
RATES = [
    f"{right}_{sure}_confidence"
    for right in ("correct", "incorrect")
    for sure in ("with", "without")
]


@dataclass
class Scripted:
    """Gives the verdicts that it is told to, and keeps the means that it saw."""

    verdicts: dict
    tolerance: float = 0.0
    n: int = 2
    seen: list = field(default_factory=list)

    def steps(self, run):
        yield run.systems, self.n
        self.seen.append(run.mean(run.systems).tolist())
        run.decide(np.array(list(self.verdicts), dtype=int), list(self.verdicts.values()))

    def guarantee(self, run):
        return "None."


def row(method, truth=MEANS, **options):
    return fo.compare(CONSTANTS, REGION, {"it": method}, 2, truth, **options).summary.loc["it"]


@pytest.mark.parametrize(
    ("verdicts", "tolerance", "expected"),
    [
        ({0: True, 1: True, 2: False, 3: False}, 0, [1, 1, 0, 1, 0, 0, 0, 0]),
        ({0: True, 1: False, 2: False, 3: False}, 0, [0, 0, 1, 0.75, 0, 0.25, 0, 0]),
        ({0: True, 1: False, 2: False, 3: False}, 0.2, [1, 0, 0, 1, 0, 0, 0, 0]),
        ({0: True, 1: True, 2: True, 3: False}, 0.5, [0, 0, 1, 0.75, 0, 0.25, 0, 0]),
        ({0: True, 2: False, 3: False}, 0.2, [1, 0, 0, 0.75, 0.25, 0, 0, 0.25]),
        ({0: True}, 0, [0, 0, 0, 0.25, 0.75, 0, 0, 0.75]),
    ],
)
def test_scores_by_hand(verdicts, tolerance, expected):
    measures = ["pcd", "pcd_exact", "any_wrong", *RATES, "undecided"]
    assert row(Scripted(verdicts, tolerance))[measures].tolist() == expected
    assert row(Scripted(verdicts, 9), tolerance=tolerance)[measures].tolist() == expected


def test_a_method_that_claims_nothing_is_never_confident():
    found = row(fo.EqualAllocation(), MEANS | {"d": -1.0}, budget=8)
    assert found[RATES].tolist() == [0, 0.75, 0, 0.25]


@pytest.mark.parametrize(
    "truth",
    [
        list(MEANS.values()),
        np.array([[*MEANS.values()]]).T,
        {name: {"x": mean, "other": 5} for name, mean in reversed(MEANS.items())},
        pd.Series(MEANS)[::-1],
        pd.DataFrame({"other": 5, "x": MEANS})[::-1],
        pd.DataFrame({"x": MEANS.values()}),
        [True, True, False, False],
        {"d": False, "c": False, "b": True, "a": True},
        pd.Series({"d": False, "c": False, "b": True, "a": True}),
        np.array(["feasible", "feasible", "infeasible", "infeasible"]),
    ],
)
def test_forms_of_truth(truth):
    found = row(Scripted({0: True, 1: True, 2: False, 3: True}), truth)
    assert found["correct_with_confidence"] == 0.75


def test_systems_that_know_their_means():
    systems = [fo.Batched(lambda rng, n: np.ones(n), mean=mean) for mean in (-1, 1, 1, 1)]
    found = fo.compare(systems, REGION, [fo.EqualAllocation()], 1, budget=4)
    assert found.summary["incorrect_without_confidence"].tolist() == [0.25]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"truth": [0.0, 1.0]}, "shape"),
        ({"truth": {"a": True}}, "no entry for the system 'b'"),
        ({"truth": pd.DataFrame({"x": MEANS}).rename({"b": "B"})}, "no entry for the system 'b'"),
        ({"budget": {"other": 10}}, "other"),
    ],
)
def test_refusals_come_before_any_run(options, message):
    method = Scripted({})
    with pytest.raises(fo.InputError, match=message):
        row(method, **options)
    assert not method.seen


def test_a_tolerance_that_cannot_be_used_draws_a_warning():
    method = Scripted({0: True, 1: False, 2: False, 3: False})
    with pytest.warns(fo.FeasoptWarning, match="true means"):
        assert row(method, [True, True, False, False], tolerance=0.2)["any_wrong"] == 1


def test_agreement_without_truth():
    usual = dict(enumerate([True, True, False, False]))
    methods = {"p": Scripted(usual), "q": Scripted(usual), "r": Scripted(usual | {3: True})}
    summary = fo.compare(CONSTANTS, REGION, methods, 3).summary
    assert summary["agreement"].tolist() == [1, 1, 0.75]
    assert "pcd" not in summary


def test_methods_share_streams_and_macroreplications_do_not():
    first, second = Scripted({}), Scripted({})
    fo.compare(fo.Normal([0, 0]), REGION, {"first": first, "second": second}, 5, rng=1)
    assert first.seen == second.seen
    assert len(np.unique(first.seen)) == 10


def test_pcd_estimates_the_known_probability():
    count, truth = 400, stats.norm.cdf(0.25 * 4) * stats.norm.cdf(0.2 * 4)
    systems, methods = fo.Normal([-0.25, 0.2]), {"equal": fo.EqualAllocation()}
    found = fo.compare(systems, REGION, methods, count, rng=1, budget=32).summary.loc["equal"]
    assert abs(found["pcd"] - truth) < 4 * np.sqrt(truth * (1 - truth) / count)
    assert found["pcd_se"] == pytest.approx(
        np.sqrt(found["pcd"] * (1 - found["pcd"]) / (count - 1))
    )


def test_each_row_is_repeated_by_its_seed():
    systems, method = fo.Normal([-0.3, 0.3]), fo.BaturKim(0.3)
    found = fo.compare(systems, REGION, {"F_B": method}, 9, rng=1)
    n = [fo.classify(systems, REGION, method, rng=seed).n.sum() for seed in found.runs["seed"]]
    assert found.runs["replications"].tolist() == n
    measures = ["mean_replications", "mean_replications_se", "median_replications"]
    expected = [np.mean(n), stats.sem(n), np.median(n)]
    assert found.summary.loc["F_B", measures].tolist() == pytest.approx(expected)
    assert "9 macro-replications" in repr(found)


@pytest.mark.slow
def test_two_workers_give_the_same_rows():
    systems = [lambda rng, mean=mean: rng.normal(mean) for mean in (-0.5, 0.5)]
    methods = {"anytime": fo.Anytime(0.3), "F_B": fo.BaturKim(0.3)}
    one, two = (
        fo.compare(systems, REGION, methods, 6, [-0.5, 0.5], rng=1, workers=workers).runs
        for workers in (1, 2)
    )
    assert one["replications"].nunique() > 2
    pd.testing.assert_frame_equal(one.drop(columns="seconds"), two.drop(columns="seconds"))
