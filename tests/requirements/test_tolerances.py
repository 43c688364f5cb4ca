"""A tolerance is in the units of what its key names; with no key, of the quantity as written."""

import numpy as np
import pandas as pd
import pytest

import feasopt as fo
from feasopt._cli import main
from feasopt._requirements.zones import zones
from margins import at_most


def either_way(region, tolerance, **point):
    region = region if isinstance(region, fo.Region) else fo.parse_region(region)
    point = region._meaning.completed(point) if region._meaning else point
    return zones(region, tolerance).either_way(np.array([[point[k] for k in region.names]]))[0]


# Each question, with a mean's name and limit, and how far the tolerance reaches in it.
REACHES = [
    ("wait / 60 <= 3", {"wait": 1}, "wait", 180, 1, {}),
    ("wait / 60 <= 3", {"wait/60": 1}, "wait", 180, 60, {}),
    ("wait / 60 <= 3", {"wait/60<=3": 1}, "wait", 180, 60, {}),
    ("wait / 60 <= 3", 1, "wait", 180, 60, {}),
    ("3 ± 0.5 >= wait / 60", 0, "wait", 180, 30, {}),
    ("wait <= 180", {"wait / 60": 0.1}, "wait", 180, 6, {}),
    (fo.Polyhedron([[4]], [8], names=["x"]), {"x": 0.5}, "x", 2, 0.5, {}),
    ("60 * mean(w) <= 180", 1, "mean(w)", 3, 1 / 60, {}),
    ("60 * mean(w) <= 180", {"mean(w)": 1}, "mean(w)", 3, 1, {}),
    ("60 * mean(w) <= 180", {"w": 1}, "mean(w)", 3, 1, {}),
    ("mean(w) * 60 + 20 <= 200 +/- 6", 0, "mean(w)", 3, 0.1, {}),
    ("100 * P(w > 1) <= 5", 1, "P(w > 1)", 0.05, 0.01, {}),
    ("1 - P(w > 1) >= 95% ± 1%", 0, "P(w > 1)", 0.05, 0.01, {}),
    ("p95(w) / 60 <= 1", {"p95(w)": 0.01}, "P(w > 60)", 0.05, 0.01, {}),
    ("p95(w) <= 1", {"P(1 < w)": 0.01}, "P(w > 1)", 0.05, 0.01, {}),
    ("100 * a / b <= 2", {"a / b": 0.001}, "a", 20, 1, {"b": 1000}),
    ("x / baseline(x) <= 1.05", {"x": 0.2}, "x", 105, 0.2, {"baseline(x)": 100}),
    ("x / baseline(x) <= 1.05", 0.01, "x", 105, 1, {"baseline(x)": 100}),
    ("x / 2 <= baseline(x) / 2 + 1", {"x": 0.2}, "x", 102, 0.2, {"baseline(x)": 100}),
    ("x^2 <= 9", {"x": 0.5}, "x", 3, 0.5, {}),
    ("log(x) >= 0", {"x": 0.25}, "x", 1, 0.25, {}),
    ("abs(2*x) <= 6", {"x": 0.5}, "x", -3, 0.5, {}),
    ("abs(2*x) <= 6 ± 0.5", 0, "x", 3, 0.25, {}),
    ("s := 2*a + b <= 9", {"s": 1}, "a", 4, 0.5, {"b": 1}),
    ("x / 2 <= 4", {"x": 3, "x / 2 <= 4": 1}, "x", 8, 2, {}),
]


@pytest.mark.parametrize(("region", "tolerance", "name", "limit", "reach", "rest"), REACHES)
def test_how_far_a_tolerance_reaches(region, tolerance, name, limit, reach, rest):
    steps = (-1.01, -0.99, 0.99, 1.01)
    found = [either_way(region, tolerance, **{name: limit + k * reach}, **rest) for k in steps]
    assert found == [False, True, True, False]


@pytest.mark.parametrize(
    ("text", "tolerance", "message"),
    [
        ("p95(w) <= 10", 1, r'"p95\(w\) <= 10 ± 1"'),
        ("p95(w) <= 10", {"w": 0.5}, r"no single meaning.*'p95\(w\)'"),
        ("P(w > 1) <= 5%", {"P(w > 1)": 2}, "1% or 0.01"),
        ("P(w > 1) <= 5% ± 1", 0, "1% or 0.01"),
        ("a / b <= 1%", {"a": 0.1}, "no single meaning.*'a / b'"),
        ("a + b <= 1", {"a": 0.1}, "no single meaning.*'a \\+ b'"),
        ("(x - baseline(x))^2 <= 1", {"x": 0.1}, "no single meaning"),
        ("x <= 5 ± 0.2", 0.1, "beside its limit"),
        ("x <= 5 ± 0.2", {"x": 0.1}, "beside its limit"),
        ("x <= 5 ± 2%", 0, "plain number"),
        ("x <= 5 ± -1", 0, "not negative"),
        ("x <= 5 ± y", 0, "is a number"),
        ("x ± 1 <= 5 ± 1", 0, "one ±"),
        ("x <= 5", {"2*x": 1, "3*x": 1}, "two different"),
    ],
)
def test_refusals(text, tolerance, message):
    with pytest.raises(fo.InputError, match=message):
        zones(fo.parse_region(text), tolerance)


def test_plus_minus_without_a_stroke_is_a_subtraction():
    assert not fo.parse_region("x <= 5 +- 1").contains([4.5])


def waits(mean):
    return fo.Batched(lambda rng, n: {"waits": rng.exponential(mean, (n, 50))})


def test_a_percentile_has_a_tolerance_in_its_own_units():
    """The 95th percentile of an exponential is log(20) times its mean."""
    systems = [waits(p95 / np.log(20)) for p95 in [11] * 60 + [9] * 60 + [10]]
    method = fo.Anytime(scope="each")
    found = fo.classify(systems, "p95(waits) <= 10 ± 1", method, max_per_system=300, rng=0)
    at_most(np.mean(found.verdicts[:60] == "feasible"), 0.05, 60)
    at_most(np.mean(found.verdicts[60:120] == "infeasible"), 0.05, 60)
    assert not found.undecided and "by the tolerance" in found.guarantee
    with pytest.raises(fo.InputError, match=r"units of P\(waits > 10\)"):
        fo.classify(systems, "p95(waits) <= 10 ± 1", fo.BaturKim(0))


def test_two_keys_of_one_probability_keep_their_own_tolerances():
    on_the_limit = [waits(10 / np.log(20))]
    limits = {"P(waits > 10)": [0.05], "p95(waits)": [10]}
    for loose, tight in (list(limits), list(limits)[::-1]):
        found = fo.sweep(on_the_limit, limits, tolerance={loose: 0.03}, max_per_system=99, rng=0)
        for key, settled in ((loose, True), (tight, False)):
            text = f"{key} <= {limits[key][0]}"
            assert (found.verdicts[0, found.limits.index(text)] != "undecided") == settled
            assert (not found.at(text).undecided) == settled


def test_classify_and_study_take_a_tolerance_once(tmp_path, capsys):
    systems = fo.Normal(pd.DataFrame({"x": [1.0]}))
    here = fo.classify(systems, "x <= 1", tolerance={"x": 0.3}, rng=0)
    there = fo.classify(systems, "x <= 1", fo.Anytime(0.3), rng=0)
    assert here.n == there.n == fo.classify(systems, "x <= 1 ± 0.3", rng=0).n < 1000
    assert fo.classify(systems, "x <= 1 ± 0.3", fo.BaturKim(0), rng=0).n < 1000
    assert "by the tolerance" in fo.Study(["a"], "x <= 1", tolerance=0.3).result().guarantee
    with pytest.raises(fo.InputError, match="twice"):
        fo.classify(systems, "x <= 1", fo.Anytime(0.3), tolerance=0.3)
    with pytest.raises(fo.InputError, match="takes no tolerance"):
        fo.classify(systems, "x <= 1", fo.EqualAllocation(), tolerance=0.3, budget=9)
    (model := tmp_path / "model.py").write_text("systems = [lambda rng: {'x': rng.normal(1)}]")
    assert main(["run", str(model), "--require", "x <= 1 +/- 0.3"]) == 0
    assert " 0 undecided" in capsys.readouterr().out
