import numpy as np
import pytest

import feasopt as fo

CORNER = (fo.Box(upper=[0, 0]), [3, 8], [1, 2])
BALL = {"region": fo.Ball([0, 0], 1), "center": [3, 4], "sigma": 2}


class Broken(fo.solvers.Backend):
    name = "broken"
    capabilities = frozenset(fo.solvers.Capability)

    def build(self, program):
        raise RuntimeError("the licence cannot take another user")


def test_every_solver_finds_the_known_distances():
    instances = {"corner": CORNER, "ball": BALL}
    table = fo.compare_solvers(fo.oracles.separating_hyperplane, instances)
    truth = table["instance"].map({"corner": 5, "ball": 2})
    assert table["solver"].tolist() == np.repeat(fo.solvers.available(), 2).tolist()
    assert np.allclose(table["value"], truth, rtol=1e-5)
    assert np.allclose(table["gap"], abs(table["value"] / truth - 1), atol=1e-9)
    named = table[table["solver"] != "auto"]
    assert (named["solve_time"] > 0).all()
    assert (named["build_time"] + named["solve_time"] <= named["total_time"]).all()


def test_failing_and_unsupported_solvers_are_rows():
    solvers = [Broken(), "scs", "cvxpy:absent", "scipy"]
    table = fo.compare_solvers("separating_hyperplane", [CORNER], solvers, form="nlp")
    assert table["status"].tolist() == ["failed", "unsupported", "failed", "optimal"]
    assert "licence" in table["message"][0] and "'scipy'" in table["message"][1]
    assert table["value"].isna().tolist() == table["gap"].isna().tolist() == [True] * 3 + [False]


def test_one_solver_with_two_settings_has_two_names():
    rough = fo.solvers.get("scs", options={"eps_abs": 0.1, "eps_rel": 0.1})
    table = fo.compare_solvers("separating_hyperplane", [CORNER], ["scs", rough])
    assert table["solver"].tolist() == ["scs", "scs (2)"]
    table = fo.compare_solvers("separating_hyperplane", [CORNER], {"fine": "scs", "rough": rough})
    assert table["solver"].tolist() == ["fine", "rough"]


def test_a_heuristic_is_inexact_and_its_gap_is_to_the_upper_bound():
    root = np.random.default_rng(1).normal(size=(8, 8))
    instance = (fo.Quadratic(root @ root.T, np.zeros(8), 1), np.zeros(8), 1)
    found = fo.compare_solvers("max_over_rectangle", [instance], "auto", method="heuristic").iloc[0]
    assert found["status"] == "inexact"
    assert found["gap"] == pytest.approx(1 - found["lower"] / found["upper"])


def test_oracles_whose_answers_are_not_numbers():
    region = fo.parse_region(["x <= 1", "y <= 1", "x + y <= 3"])
    assert fo.compare_solvers("remove_redundant", [region], ["scipy"])["value"].tolist() == [2]
    table = fo.compare_solvers("rectangle_intersects", [(*CORNER, 3.9), (*CORNER, 4.1)], ["scs"])
    assert table["value"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("touching", [CORNER]), "touching_rectangle"),
        (("touching_rectangle", CORNER), "list of tuples"),
        (("touching_rectangle", [(CORNER[0], [[1, 1], [2, 2]], 1)]), "one point"),
        (("touching_rectangle", [CORNER], ["sccs"]), "scs"),
    ],
)
def test_mistakes_in_the_call_are_errors(arguments, message):
    with pytest.raises(fo.InputError, match=message):
        fo.compare_solvers(*arguments)
