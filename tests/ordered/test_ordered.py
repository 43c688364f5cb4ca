"""Ordered designs, against brute force on known means."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
import pytest

import feasopt as fo
from feasopt._cli import main
from margins import at_most

DOWN = {"wait": -1}
SIDES = {"a": range(1, 13), "b": range(1, 13)}


def mean(a, b):
    return 12 / a + 8 / b


def cost(a, b):
    return 3 * a + 2 * b


def draw(rng, n, a, b, calls=None):
    if calls is not None:
        calls.add((a, b))
    wait = mean(a, b) * rng.gamma(25, 1 / 25, n)
    waits = mean(a, b) * rng.exponential(1, (n, 8))
    arrivals = rng.poisson(100, n)
    lost = rng.binomial(arrivals, mean(a, b) / 40)
    spent = rng.normal(cost(a, b), 1, n)
    return {"wait": wait, "waits": waits, "lost": lost, "arrivals": arrivals, "cost": spent}


SHOP = fo.Batched(draw)
GRID = fo.grid(SHOP, **SIDES)
MEANS = np.array([mean(**name.parameters) for name in GRID])
CHEAPEST = min(cost(a, b) for a, b in itertools.product(*SIDES.values()) if mean(a, b) <= 3.7)


def assert_right(result, low=3.7, high=4.3):
    assert not result.undecided
    assert (result.verdicts[low >= MEANS] == "feasible").all()
    assert (result.verdicts[high <= MEANS] == "infeasible").all()


# Each says that the mean is at most 4, give or take no more than 0.3.
FORMS = [
    ("wait <= 4 ± 0.3", DOWN, {}),
    ("-2 * wait >= -8 ± 0.6", {"3 - wait": {"a": 1, "b": 1}}, {"common": True}),
    ("mean(waits) <= 4 ± 0.3", {"waits": -1}, {}),
    (f"P(waits <= 4) >= {1 - np.exp(-1)} ± 0.025", {"waits": -1}, {}),
    ("median(waits) <= 2.7726 ± 0.2", {"median(waits)": -1}, {}),
    ("lost / arrivals <= 10% ± 0.75%", {"lost / arrivals": -1}, {}),
    ("wait <= baseline(wait) ± 0.3", DOWN, {"baseline": "a=6, b=4"}),
    (["wait <= 4 ± 0.3", "wait^2 + lost^2 <= 1e6"], DOWN, {}),
]


@pytest.mark.parametrize(("text", "monotone", "settings"), FORMS)
@pytest.mark.slow
def test_every_form_is_mapped_and_climbed(text, monotone, settings):
    result = fo.classify(GRID, text, monotone=monotone, rng=0, **settings)
    assert_right(result)
    assert (result.n == 0).sum() > (30 if isinstance(text, list) else 70)
    found = fo.select(GRID, text, minimize=cost, monotone=monotone, rng=0, **settings)
    assert mean(**found.best.parameters) < 4.3 and cost(**found.best.parameters) <= CHEAPEST
    assert found.guarantee.startswith("If the declared order is true")


def test_an_inferred_verdict_names_a_tested_design_that_implies_it():
    result = fo.classify(GRID, "wait <= 4 ± 0.3", monotone=DOWN, rng=1)
    assert (result.n[np.equal(result.inferred, None)] > 0).all()
    for name, source, verdict in zip(result.names, result.inferred, result.verdicts, strict=True):
        if source is not None:
            steps = np.subtract([*name.parameters.values()], [*source.parameters.values()])
            assert ((steps >= 0) if verdict == "feasible" else (steps <= 0)).all()
            assert result.verdicts[result.names.index(source)] == verdict
    assert np.isnan(result.means[result.n == 0]).all() and "inferred" in result.to_frame()
    legend = [text.get_text() for text in fo.plots.design_map(result).get_legend().get_texts()]
    assert any("inferred" in text for text in legend) and "inferred from" in str(result)


def test_two_requirements_that_pull_apart_pass_at_different_designs():
    texts, monotone = ["wait <= 4 ± 0.3", "cost <= 40.5"], {"wait": -1, "cost": +1}
    result = fo.classify(GRID, texts, monotone=monotone, rng=0)
    dear = np.array([cost(**name.parameters) > 40.5 for name in GRID])
    assert (result.verdicts[dear | (MEANS >= 4.3)] == "infeasible").all()
    assert (result.verdicts[~dear & (MEANS <= 3.7)] == "feasible").all()
    assert (result.n == 0).sum() > 40


def test_an_undeclared_parameter_and_other_systems_are_never_compared():
    def shop(rng, n, a, kind):
        return {"wait": rng.normal({"fast": 10, "slow": 90}[kind] / a, 0.1, n)}

    systems = fo.grid(fo.Batched(shop), a=range(1, 40), kind=["slow", "fast"])
    systems["today"] = fo.Batched(partial(shop, a=1, kind="slow"))
    result = fo.classify(systems, "wait <= 3.1", monotone=DOWN, rng=0)
    assert len(result.feasible) == 10 + 36 and result.n[-1] > 0
    pairs = zip(result.names, result.inferred, strict=True)
    assert all(a.parameters["kind"] == b.parameters["kind"] for a, b in pairs if b)


@pytest.mark.parametrize("monotone", [DOWN, DOWN | {"cost": 1}])
def test_a_simulated_objective(monotone):
    question = {"minimize": "cost", "within": 0.5, "monotone": monotone}
    found = fo.select(GRID, "wait <= 4 ± 0.3", **question, rng=0)
    assert mean(**found.best.parameters) < 4.3 and cost(**found.best.parameters) <= CHEAPEST
    assert np.count_nonzero(found.n) < (70 if "cost" in monotone else 130)
    assert fo.select(GRID, minimize="cost", monotone={"cost": 1}, rng=0).best == "a=1, b=1"


@pytest.mark.parametrize("signs", [{"a": 1, "b": 1}, {"a": 1, "b": -1}, {"a": -1, "b": 1}])
@pytest.mark.parametrize("limit", [0.1, 4])
def test_a_wrong_sign_is_an_error_that_names_it(signs, limit):
    wrong = "|".join(key for key, sign in signs.items() if sign > 0)
    for ask in (fo.classify, partial(fo.select, minimize=cost)):
        with pytest.raises(
            fo.InputError, match=rf"wait does not fall as ({wrong}) rises.*'a=.*'a="
        ):
            ask(GRID, f"wait <= {limit}", monotone={"wait": signs}, rng=0)


def line(slope, noise, rng, n, x):
    return {"y": slope * x + noise(rng, n)}


NOISES = {
    "normal": lambda rng, n: rng.normal(0, 1, n),
    "mostly zero": lambda rng, n: (rng.random(n) < 0.05) * rng.exponential(20, n) - 1,
    "jumps": lambda rng, n: rng.normal(-2, 1, n) + 100 * (rng.random(n) < 0.02),
}


def test_a_weak_wrong_sign_never_gives_none_feasible():
    designs = fo.grid(fo.Batched(partial(line, -0.02, NOISES["normal"])), x=range(30))
    for seed in range(10):
        with pytest.raises(fo.InputError, match="contradict"):
            fo.select(designs, "y <= -0.4", minimize=lambda x: x, monotone={"y": 1}, rng=seed)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.slow
def test_a_flat_order_does_not_raise_and_a_jump_is_not_missed(noise):
    """Every mean is at least 0, so no design may pass."""
    passed = []
    for slope, seed in itertools.product((0, 0.02), range(8)):
        designs = fo.grid(fo.Batched(partial(line, slope, NOISES[noise])), x=range(200))
        found = fo.classify(designs, "y <= -0.5 ± 0.5", monotone={"y": 1}, budget=3000, rng=seed)
        passed.append(bool(found.feasible))
    at_most(np.mean(passed), 0.05, len(passed))


def test_a_space_of_a_billion_with_a_side_condition():
    calls = set()
    space = fo.Space(fo.Batched(partial(draw, calls=calls)), a=range(1, 40_000), b=range(1, 30_000))
    space = space.where(lambda a, b: a < b)
    found = fo.select(space, "wait <= 4 ± 0.05", minimize=cost, monotone=DOWN, rng=0)
    kept = [(a, b) for a, b in itertools.product(range(1, 40), repeat=2) if a < b]
    assert cost(**found.best.parameters) == min(cost(*d) for d in kept if mean(*d) <= 4)
    assert all(a < b for a, b in calls) and len(found.names) == len(calls) < 200
    again = fo.replicate(space, found.best, 3, rng=0)
    assert again == fo.replicate(GRID, found.best, 3, rng=0)


@pytest.mark.slow
def test_the_ascent_agrees_with_brute_force_whichever_way_the_parameters_run():
    def shop(rng, n, a, b, c):
        return {"wait": rng.normal(30 / a + b / 3 + 20 / c, 0.001, n)}

    def price(a, b, c):
        return a * c / 7 + 2 * a - b + c

    levels = {"a": range(40, 0, -1), "b": range(30), "c": [*range(1, 25)]}
    monotone, limit = {"wait": {"a": -1, "b": 1, "c": -1}}, 14.013
    space = fo.Space(fo.Batched(shop), **levels)
    found = fo.select(space, f"wait <= {limit}", minimize=price, monotone=monotone, rng=0)
    fits = (
        d for d in itertools.product(*levels.values()) if 30 / d[0] + d[1] / 3 + 20 / d[2] <= limit
    )
    assert price(**found.best.parameters) == min(itertools.starmap(price, fits))
    assert (
        fo.select(space, "wait <= 1", minimize=price, monotone=monotone).status == "none feasible"
    )


def test_lists_and_frames_of_designs():
    listed = [{"a": k, "b": k + 1} for k in range(1, 12)]
    for designs in (listed, pd.DataFrame(listed)):
        result = fo.classify(fo.grid(SHOP, designs), "wait <= 4", monotone=DOWN, rng=0)
        assert result.feasible == [f"a={k}, b={k + 1}" for k in range(5, 12)]
    with pytest.raises(fo.InputError, match="contradict"):
        fo.classify(fo.grid(SHOP, listed), "wait <= 4", monotone={"wait": 1}, rng=0)


@pytest.mark.slow
def test_a_store_a_study_and_bounds(tmp_path):
    def plain(rng, a, b):
        return {"wait": mean(a, b) * rng.uniform(0.9, 1.1)}

    space = fo.Space(plain, a=range(1, 400), b=range(1, 400))
    question = {"minimize": cost, "monotone": DOWN, "rng": 0, "bounds": (0, 22)}
    first, again = (
        fo.select(space, "wait <= 4 ± 0.3", store=tmp_path / "s.db", **question) for _ in range(2)
    )
    study = fo.Study.select(space, "wait <= 4 ± 0.3", **question)
    while not study.done:
        for name in study.ask():
            study.tell(
                name, [plain(study.stream(name, j), **name.parameters) for j in study.pending(name)]
            )
    assert again.reused == first.n.sum() and cost(**first.best.parameters) <= CHEAPEST
    pd.testing.assert_frame_equal(first.to_frame(), study.result().to_frame())
    changed = fo.Space(lambda rng, a, b: {"wait": rng.random()}, a=range(1, 400), b=range(1, 400))
    with pytest.raises(fo.StoreError, match="stale"):
        fo.select(changed, "wait <= 4", store=tmp_path / "s.db", **question)


@pytest.mark.parametrize("budget", [80, 130, 400])
def test_a_budget_gives_no_answer_that_it_has_not_earned(budget):
    found = fo.select(GRID, "wait <= 4", minimize=cost, monotone=DOWN, budget=budget, rng=0)
    result = fo.classify(GRID, "wait <= 4", monotone=DOWN, budget=budget, rng=0)
    assert found.status == "undecided" and max(found.n.sum(), result.n.sum()) <= budget
    assert (MEANS[result.verdicts == "feasible"] <= 4).all() and result.undecided


HUGE = fo.Space(SHOP, a=range(1, 10**5), b=range(1, 10**5))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fo.grid(SHOP, a=range(10**8), b=1), "fo.Space"),
        (lambda: fo.classify(HUGE, "wait <= 4", monotone=DOWN), "Only select"),
        (lambda: fo.select(HUGE, "wait <= 4", minimize=cost), "monotone="),
        (
            lambda: fo.select(HUGE, "wait <= 4", minimize=lambda a: (a - 9) ** 2, monotone=DOWN),
            "along a",
        ),
        (lambda: fo.select(HUGE, "wait^2 <= 4", minimize=cost, monotone=DOWN), "no order"),
        (lambda: fo.classify(GRID, "wait <= 4", monotone={"wiat": -1}), "wait"),
        (lambda: fo.classify(GRID, "wait <= 4", monotone={"wait": {"c": 1}}), "parameter"),
        (lambda: fo.classify(GRID, "wait <= 4", monotone={"wait": "down"}), r"\+1"),
        (lambda: fo.classify([SHOP], "wait <= 4", monotone=DOWN), "f"),
        (lambda: fo.classify(GRID, "wait <= 4", fo.BaturKim(1), monotone=DOWN), "Anytime"),
        (lambda: fo.classify(HUGE.where(lambda c: c), "wait <= 4"), "too large"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(fo.InputError, match=message):
        call()


MODEL = """
def shop(rng, a, b=4): return {"wait": rng.normal(12 / a + 8 / b, 0.1)}
"""


def test_the_command_line(tmp_path, capsys):
    (model := tmp_path / "model.py").write_text(MODEL)
    shared = [f"{model}:shop", "--require", "wait <= 4.2", "--seed", "1"]
    sides = ["--grid", "a=1..300", "--grid", "b=1..300"]
    assert (
        main(["select", *shared, *sides, "--minimize", "3*a + 2*b", "--monotone", "wait=-1"]) == 0
    )
    assert "Least known cost: a=5, b=5." in capsys.readouterr().out
    assert main(["run", *shared, "--grid", "a=1..30", "--monotone", "wait:a=-1"]) == 0
    assert "25 feasible, 5 infeasible" in capsys.readouterr().out
    assert main(["threshold", *shared, "--over", "a=1..99", "--grid", "b=8"]) == 0
    assert "met at a=4, and not met at a=3" in capsys.readouterr().out
