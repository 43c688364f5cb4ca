import itertools
import json
import pickle

import numpy as np
import pytest

import feasopt as fo
from margins import at_most

pytestmark = pytest.mark.filterwarnings("error")
SCALES = [1.0, 2.0, 4.0]


def shop(rng, scale):
    calls = rng.poisson(40) + 1
    waits = rng.exponential(scale, calls)
    lost = rng.binomial(calls, scale / 20)
    return {
        "waits": waits,
        "wait": waits[0],
        "lost": lost,
        "calls": calls,
        "fee": 0.1 * (scale + 1),
    }


SHOPS = fo.grid(shop, scale=SCALES)


def test_the_rectangles_hold_together():
    means = np.random.default_rng(0).uniform(-1, 1, (3, 2))
    missed = []
    for seed in range(150):
        found = fo.sweep(fo.Normal(means), [[0], [0]], confidence=0.5, max_per_system=200, rng=seed)
        missed.append(((means < found.lower) | (means > found.upper)).any())
    at_most(np.mean(missed), 0.5, 150)
    assert any(missed)


def test_every_pair_of_listed_limits_has_its_right_verdicts():
    problem, limits = fo.problems.inventory(), {"stockout": [0.01, 0.05], "cost": [115, 125]}
    found = fo.sweep(problem.systems, limits, tolerance=problem.tolerance, rng=1)
    for pair in itertools.product(*limits.values()):
        verdicts = found.at(fo.Box(upper=dict(zip(limits, pair, strict=True)))).verdicts
        past = ((problem.means - pair) / [0.001, 0.5]).max(axis=1)
        assert "undecided" not in verdicts
        assert (verdicts[past > 1] == "infeasible").all() and (
            verdicts[past < -1] == "feasible"
        ).all()


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
@pytest.mark.parametrize(
    "region",
    [
        fo.Ball([0, 0.5], 1.5),
        fo.Polyhedron([[1, 1], [-1, 1]], [1, 1]),
        fo.Polyhedron([[0, 2], [1, -3]], [1, 1]) & fo.Ellipsoid([0, 0], [[6, 1], [1, 2]]),
        fo.Convex(lambda x: np.abs(x).sum() - 2, 2),
    ],
)
def test_any_region_agrees_with_a_grid_over_each_rectangle(region, solver):
    means = np.random.default_rng(1).uniform(-2.5, 2.5, (40, 2))
    found = fo.sweep(fo.Normal(means, 0.15), [[9], [9]], solver=solver, rng=1)
    shares = np.array(list(itertools.product(np.linspace(0, 1, 120), repeat=2)))
    points = found.lower[:, None] + shares * (found.upper - found.lower)[:, None]
    if isinstance(region, fo.Convex):
        inside = np.abs(points).sum(axis=2) <= 2
    else:
        inside = region.contains(points.reshape(-1, 2)).reshape(40, -1)
    expected = np.select([inside.all(1), ~inside.any(1)], ["feasible", "infeasible"], "undecided")
    result = found.at(region)
    assert result.verdicts.tolist() == expected.tolist() and len(set(expected)) == 3
    assert result.n.tolist() == found.n.tolist() and "cannot place" in result.notes[-1]


@pytest.mark.parametrize(
    ("key", "truth", "limits", "options"),
    [
        ("wait", SCALES, [1.5, 3], {}),
        ("2*wait + 1", [3, 5, 9], [4, 7], {}),
        ("mean(waits)", SCALES, [1.5, 3], {}),
        ("lost / calls", [0.05, 0.1, 0.2], [0.07, 0.15], {"tolerance": 0.005}),
        ("P(wait > 2)", np.exp(-2 / np.array(SCALES)), [0.25, 0.5], {}),
        ("p90(waits)", np.log(10) * np.array(SCALES), [3, 7], {}),
        ("wait - baseline(wait)", [-1, 0, 2], [-0.5, 1], {"baseline": "scale=2.0"}),
        (
            "wait / baseline(wait)",
            [0.5, 1, 2],
            [0.7, 1.4],
            {"baseline": "scale=2.0", "common": True},
        ),
    ],
)
def test_every_form_on_either_side(key, truth, limits, options):
    found = fo.sweep(SHOPS, {key: limits}, {key: limits[:1]}, **options, rng=1)
    for limit in limits:
        expected = [name for name, value in zip(SHOPS, truth, strict=True) if value <= limit]
        for region in (f"{key} <= {limit}", fo.Box(upper={key: limit})):
            result = found.at(region)
            assert (result.feasible, result.undecided) == (expected, []) and str(result)
    assert found.at(f"{key} >= {limits[0]}").feasible == list(SHOPS)[1:]
    assert found.to_frame()[f"{key} <= {limits[0]}"].tolist() == ["feasible", *["infeasible"] * 2]
    assert json.dumps(found.to_dict(), allow_nan=False)
    if not key.startswith("p90"):
        assert (found.lower[:, 0] <= truth).all() and (truth <= found.upper[:, 0]).all()


def test_the_reason_is_the_limit_that_failed():
    found = fo.sweep(SHOPS, {"wait": [3], "calls": []}, {"fee": [0.25]}, rng=1)
    result = found.at(["wait <= 3", "fee >= 0.25", "calls <= 100"])
    assert result.feasible == ["scale=2.0"]
    assert result.reasons[[0, 2]].tolist() == ["fee >= 0.25", "wait <= 3"]
    assert pickle.loads(pickle.dumps(found)).at("wait <= 3").feasible == list(SHOPS)[:2]


def test_a_constant_on_its_limit_meets_it():
    found = fo.sweep(SHOPS, {"fee": [0.3], "wait": [30]}, rng=1)
    assert found.at("fee <= 0.3").feasible == list(SHOPS)[:2] and found.n.max() == 20


def test_a_jump_beyond_the_listed_limits_still_guards_the_bounds():
    def jumping(rng, n):
        return rng.normal(10, 1, n) + 100 * (rng.random(n) < 0.02)

    found = fo.sweep([fo.Batched(jumping)] * 40, [[0]], rng=1)
    assert not found.at(fo.Box(upper=[11.9])).feasible


def test_a_cap_leaves_limits_unsettled_and_says_so():
    found = fo.sweep(fo.Normal([0, 5]), [[0, 2]], budget=500, rng=1)
    assert found.verdicts.tolist() == [["feasible", "undecided"], ["infeasible"] * 2]
    assert found.n.sum() == 500 and "2, 0?" in str(found) and "budget" in found.notes[0]
    assert found.cautions[0] == "x[0] <= 0: not settled"


def test_ask_and_tell_agrees_and_a_partial_sweep_claims_nothing():
    limits = {"wait": [1.5, 3], "lost / calls": [0.15]}
    direct, study = fo.sweep(SHOPS, limits, rng=1), fo.Study.sweep(SHOPS, limits, rng=1)
    assert study.result().at("wait <= 3").undecided == list(SHOPS)
    while not study.done:
        assert not study.result().complete
        for name in study.ask():
            numbers = study.pending(name)
            study.tell(name, [SHOPS[name](study.stream(name, j)) for j in numbers], numbers)
    assert study.result().to_frame().equals(direct.to_frame())


def test_refusals():
    found = fo.sweep(SHOPS, {"wait": [30]}, rng=1)
    for region in ("calls <= 3", "lost / calls <= 1%", "wait^2 + calls^2 <= 3"):
        with pytest.raises(fo.InputError, match="has them for wait"):
            found.at(region)
    with pytest.raises(fo.InputError, match="Name the region's outputs"):
        found.at(fo.Ball([0, 0], 1))
    for arguments, words in [
        ({}, "Give limits"),
        ({"upper": {"wait": [np.nan]}}, "NaN"),
        ({"upper": {"wait": [1]}, "tolerance": {"wiat": 1}}, "wait"),
        ({"upper": {"wait^2": [1]}}, "weighted sum"),
        ({"upper": 3}, "by name"),
    ]:
        with pytest.raises(fo.InputError, match=words):
            fo.sweep(SHOPS, **arguments)
    with pytest.warns(fo.FeasoptWarning, match="dwarfs"):
        fo.sweep(SHOPS, {"wait": [30], "lost / calls": [0.01]}, tolerance=0.2, rng=1)


def test_an_unnamed_region_is_matched_only_if_the_order_is_plain():
    box = fo.Box(upper=[3, 100])
    result = fo.sweep(SHOPS, {"wait": [3], "calls": [100]}, rng=1).at(box)
    assert result.feasible == list(SHOPS)[:2] and "taken as wait, calls" in result.notes[-1]
    with pytest.raises(fo.InputError, match="Name the region's outputs"):
        fo.sweep(SHOPS, {"calls": [100], "wait": [3]}, rng=1).at(box)


def test_limits_are_rounded_only_by_rounding():
    found = fo.sweep(fo.Normal([1 / 3], 0), [[1 / 3, 0.1 + 0.2, 1.7e12 + 2]], constant=True)
    assert found.verdicts.tolist() == [["feasible", "feasible", "infeasible"]]
    assert found.limits[::2] == ("x[0] <= 1700000000002", "x[0] <= 0.3")
