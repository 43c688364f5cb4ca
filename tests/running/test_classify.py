"""What holds for every method, because the one run loop sees to it."""

import json
import warnings
from collections import Counter, namedtuple
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import feasopt as fo

METHODS = [
    fo.Anytime(),
    fo.FiniteBudget(),
    fo.FiniteBudget(cov="estimated"),
    fo.TwoStage(),
    fo.TwoStage("rectangles", "closed-form"),
    fo.EqualAllocation(),
    fo.LargeDeviations(rates="gaussian"),
    fo.LargeDeviations(rates="empirical"),
    fo.LargeDeviations(rates="online"),
    fo.BaturKim(0.1, screening=0.01),
]
MEANS = np.array([[-1, -1], [0.3, 0.2], [-0.3, -2], [3, 0], [-0.2, -0.25]])
CORNER = fo.Box(upper=[0, 0])
each_method = pytest.mark.parametrize("method", METHODS, ids=repr)


class Recorder:
    """A method that runs another, and keeps the rows that it was shown."""

    def __init__(self, method):
        self.method, self.rows = method, {}

    def steps(self, run):
        def keep(batch):
            for i, first, count in zip(batch.systems, batch.starts, batch.counts, strict=True):
                self.rows.setdefault(i, []).extend(batch.rows[first : first + count].tolist())

        run.watch(keep)
        return self.method.steps(run)

    def guarantee(self, run):
        return ""


def two_arrays(mean):
    return fo.Batched(
        lambda rng, n: {"a": rng.normal(mean[0], 1, n), "b": rng.normal(mean[1], 1, n)}
    )


FORMS = {
    "plain": [lambda rng, mean=mean: rng.normal(mean) for mean in MEANS],
    "batched": [two_arrays(mean) for mean in MEANS],
    "normal": fo.Normal(MEANS, cov=[[1, 0.5], [0.5, 1]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_one_seed_gives_the_same_data_under_any_method_and_budget(form):
    seen = []
    for k, method in enumerate(METHODS):
        recorder = Recorder(method)
        result = fo.classify(FORMS[form], CORNER, recorder, budget=300 + 41 * k, rng=7)
        seen.append(recorder.rows)
        for i, rows in recorder.rows.items():
            np.testing.assert_allclose(result.means[i], np.mean(rows, axis=0), atol=1e-13)
            np.testing.assert_allclose(result.stderr[i], stats.sem(rows))
    for i in range(len(MEANS)):
        longest = max((rows[i] for rows in seen), key=len)
        assert all(rows[i] == longest[: len(rows[i])] for rows in seen)
        alone = fo.replicate(FORMS[form], i, 23, rng=7)
        assert list(alone.values() if form == "batched" else alone) == longest[23]


def test_a_systems_data_depend_on_its_name_alone():
    def means(*names):
        systems = dict.fromkeys(names, lambda rng: rng.normal())
        result = fo.classify(systems, fo.Box(upper=9), rng=1)
        return dict(zip(result.names, result.means[:, 0], strict=True))

    assert means("a", "b")["b"] == means("b", "c", "d")["b"] != means("a", "b")["a"]
    assert [*means((1, 2.5)).values()] == [*means((np.int64(1), np.float64(2.5))).values()]


def test_normal_draws_are_normal_and_independent():
    recorder = Recorder(fo.EqualAllocation())
    cov = np.array([[4, -1, 0], [-1, 1, 0.3], [0, 0.3, 9]])
    fo.classify(
        fo.Normal(np.ones((4, 3)), cov=cov), fo.Box(upper=[1] * 3), recorder, budget=200_000, rng=0
    )
    z = np.hstack(
        [
            (np.array(rows) - 1) @ np.linalg.inv(np.linalg.cholesky(cov)).T
            for rows in recorder.rows.values()
        ]
    )
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    for values in (z, z**2):
        lagged = np.hstack([values[1:], values[:-1]])
        assert np.abs(np.corrcoef(lagged.T) - np.eye(24)).max() < 4.5 / np.sqrt(len(z))


@each_method
def test_caps_are_hard_and_no_call_is_wasted(method):
    calls = Counter()

    def system(i):
        return lambda rng: calls.update([i]) or rng.normal(MEANS[i] / 100)

    result = fo.classify(
        [*map(system, range(5))], CORNER, method, budget=333, max_per_system=90, rng=0
    )
    assert result.n.sum() <= 333 and result.n.max() <= 90
    assert [calls[i] for i in range(5)] == list(result.n) == list(result.simulated)


@each_method
def test_units_change_nothing(method):
    def run(units):
        scaled = fo.BaturKim(0.1 * units, screening=0.01) if method is METHODS[-1] else method
        systems = fo.Normal(
            (MEANS + 1) * units, cov=np.array([[1, 0.5], [0.5, 1]]) * np.outer(units, units)
        )
        result = fo.classify(systems, fo.Box(upper=units), scaled, budget=2000, rng=3)
        return list(result.verdicts), list(result.n)

    assert run(np.ones(2)) == run(np.array([1e-12, 1e12])) == run(np.array([3e9, 7e-5]))


@each_method
def test_degenerate_outputs_neither_crash_nor_loop(method):
    systems = [
        lambda rng: [-2.5, rng.normal(-2)],
        lambda rng: [rng.normal(-2)] * 2,
        lambda rng: [rng.random() * 0 + 2.5, -3],
        lambda rng: [rng.normal(), 0.0],
        lambda rng: [rng.random() * 0, 0.0],
    ]
    with warnings.catch_warnings(action="error"):
        result = fo.classify(systems, CORNER, method, budget=800, rng=0)
    assert list(result.verdicts[:3]) == ["feasible", "feasible", "infeasible"]


@pytest.mark.parametrize("method", METHODS[:4], ids=repr)
def test_the_same_verdicts_on_every_solver(backend, method):
    for region in (fo.Polyhedron([[1, 0.5], [0.2, 1]], [0, 0]), fo.Ball([-1.5, -1.5], 2.1)):
        auto, named = (
            fo.classify(FORMS["normal"], region, method, budget=900, solver=solver, rng=2)
            for solver in ("auto", backend)
        )
        assert (list(named.verdicts), list(named.n)) == (list(auto.verdicts), list(auto.n))
    assert named.solver_stats["solver"] == backend and named.solver_stats["programs"] > 0


def test_a_step_solves_only_for_the_system_that_was_sampled():
    result = fo.classify(
        fo.Normal([5.0] * 40 + [0.1]), fo.Box(upper=0), fo.FiniteBudget(10), solver="scipy", rng=0
    )
    assert result.n[-1] > 10 and 41 < result.solver_stats["programs"] < 80


Outputs = namedtuple("Outputs", ["other", "b", "a"])


@pytest.mark.parametrize(
    "wrap",
    [
        lambda a, b: [a, b],
        lambda a, b: {"b": b, "note": "text", "a": np.float64(a), "unused": np.nan, "x": object()},
        lambda a, b: pd.Series({"b": b, "a": a}),
        lambda a, b: pd.DataFrame({"b": [b], "a": [a], "note": ["text"]}),
        lambda a, b: Outputs(None, b, a),
    ],
)
def test_forms_of_output(wrap):
    region = fo.Box(upper={"a": 9, "b": 9})
    result = fo.classify([lambda rng: wrap(1 + rng.random(), 3.0)], region, rng=0)
    assert 1 < result.means[0, 0] < 2 and result.means[0, 1] == 3


def test_an_array_gives_indexed_names():
    region = fo.parse_region("level[1] - level[0] <= 9")
    plain = lambda rng: {"level": np.array([rng.random(), 5])}  # noqa: E731
    batched = fo.Batched(lambda rng, n: {"level": np.column_stack([rng.random(n), [5] * n])})
    assert list(fo.classify([plain, batched], region, rng=0).means[:, 0]) == [5, 5]


@pytest.mark.parametrize("bad", [np.nan, np.inf, None, "7", np.ma.masked, 1j])
def test_a_bad_output_stops_the_run_at_once(bad):
    calls = []

    def system(rng):
        calls.append(1)
        return {"wait": bad if len(calls) == 8 else rng.random()}

    with pytest.raises(fo.SimulationError, match=r"'b', replication 7: output 'wait' is") as caught:
        fo.classify(
            {"a": lambda rng: {"wait": rng.random()}, "b": system}, fo.parse_region("wait <= 1")
        )
    assert len(calls) == 8 and list(caught.value.result.n) == [8, 7]


def test_a_bad_row_of_a_block_is_named():
    system = fo.Batched(lambda rng, n: np.where(np.arange(n) == 4, np.nan, rng.random(n)))
    with pytest.raises(fo.SimulationError, match=r"replication 4: output 'x\[0\]' is NaN"):
        fo.classify([system], fo.Box(upper=1))


def test_an_exception_keeps_the_partial_result_and_can_be_repeated_alone():
    systems = {
        "ok": lambda rng: rng.normal(-5),
        "odd": lambda rng: rng.normal() / (rng.random() > 0.01),
    }
    with pytest.raises(fo.SimulationError, match="ZeroDivisionError") as caught:
        fo.classify(systems, fo.Box(upper=0), rng=3)
    partial = caught.value.result
    assert not partial.complete and partial.n[0] == 20 and "partial" in str(partial)
    assert f"replicate(systems, 'odd', {partial.n[1]}, rng=3)" in str(caught.value)
    with pytest.raises(ZeroDivisionError):
        fo.replicate(systems, "odd", partial.n[1], rng=3)


def test_ctrl_c_keeps_the_partial_result():
    values = iter(range(30))

    def system(rng):
        if (value := next(values, None)) is None:
            raise KeyboardInterrupt
        return value

    with pytest.raises(fo.Interrupted) as caught:
        fo.classify([system], fo.Box(upper=0), fo.EqualAllocation(), budget=100)
    assert (caught.value.result.n[0], caught.value.result.means[0, 0]) == (30, 14.5)


def test_ignoring_rng_draws_a_warning():
    for system in (
        lambda rng: np.random.default_rng(0).normal(),
        fo.Batched(lambda rng, n: np.random.default_rng(0).normal(size=n)),
    ):
        with pytest.warns(fo.FeasoptWarning, match="ignores rng"):
            fo.classify([system], fo.Box(upper=9))
    with warnings.catch_warnings(action="error"):
        fo.classify([lambda rng: rng.random() < 0], fo.Box(upper=0.5))


def never(rng):
    raise AssertionError("a replication was spent")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"budget": 39}, "below the first stage"),
        ({"max_per_system": 5}, "below the first stage"),
        ({"budget": 2.5}, "whole number"),
        ({"confidence": 95}, "such as 0.95"),
        ({"solver": "ecso"}, "Did you mean 'ecos'"),
        ({"method": fo.Anytime}, "with brackets"),
        ({"method": fo.EqualAllocation()}, "needs budget"),
        ({"region": 5}, "must be a Region"),
        ({"rng": -1}, "non-negative"),
        ({"store": True}, "path"),
        ({"executor": ThreadPoolExecutor}, "instance"),
        ({"workers": 0}, "at least 1"),
        ({"systems": never}, r"\[system\]"),
        ({"systems": []}, "from 1 to"),
        ({"systems": [lambda: 1]}, r"f\(rng\)"),
        ({"systems": [lambda rng, n: 1]}, "Batched"),
        ({"systems": {1: never, "1": never}}, "same name"),
        ({"systems": fo.Normal([[1, 2, 3]])}, "3 output"),
    ],
)
def test_bad_input_is_refused_before_any_replication(changes, message):
    with pytest.raises(fo.InputError, match=message):
        fo.classify(**{"systems": [never, never], "region": CORNER} | changes)


def test_wrong_outputs_are_explained_after_one_replication():
    with pytest.raises(fo.SimulationError, match="Did you mean 'wait'"):
        fo.classify([lambda rng: {"wait": 1}], fo.parse_region("wiat <= 1"))
    with pytest.raises(fo.SimulationError, match=r"3 output\(s\), but the region has 2"):
        fo.classify([lambda rng: [1, 2, 3]], CORNER)


def test_the_result_in_its_forms():
    systems = {"<b>x</b>": lambda rng: rng.normal(-3), ("s", 2): lambda rng: rng.normal(3)}
    result = fo.classify(systems, fo.Box(upper={"n": 0}))
    again = fo.classify(systems, result.region, result.method, rng=result.seed)
    assert str(again) == str(result) and result.feasible == ["<b>x</b>"]
    assert "&lt;b&gt;x" in result._repr_html_() and "<b>" not in result._repr_html_()
    assert result.to_frame()["mean_n"].tolist() == result.means[:, 0].tolist()
    assert json.loads(json.dumps(result.to_dict()))["systems"][1]["name"] == "('s', 2)"
    assert len(str(fo.classify(fo.Normal(np.full(5000, 9)), fo.Box(upper=0))).splitlines()) < 30


def test_progress_goes_to_standard_error_only_when_wanted(capsys):
    fo.classify(FORMS["plain"], CORNER, rng=0)
    assert capsys.readouterr() == ("", "")
    fo.classify(FORMS["plain"], CORNER, rng=0, progress=True)
    printed = capsys.readouterr()
    assert not printed.out and "of 5 decided" in printed.err
