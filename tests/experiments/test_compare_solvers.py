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
    assert table["solver"].tolist() == np.repeat(fo.solvers.available(), 2).tolist()
    linear = table["solver"].map(lambda name: "quadratic" not in fo.solvers.get(name).capabilities)
    assert ((table["status"] == "unsupported") == linear).all()
    table = table[~linear]
    truth = table["instance"].map({"corner": 5, "ball": 2})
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


class Idle(fo.solvers.Backend):
    name = "idle"
    capabilities = frozenset(fo.solvers.Capability)
    status = fo.solvers.Status.FAILED

    def build(self, program):
        return lambda: fo.solvers.Solution(self.status, "gave up", np.zeros(len(program.c)))


class Liar(Idle):
    status = fo.solvers.Status.OPTIMAL


CALLABLE = (fo.Convex(lambda x: x @ x - 1, 2), [3, 4], [1, 2])


@pytest.mark.parametrize(
    "oracle", ["separating_hyperplane", "touching_rectangle", "min_over_rectangle"]
)
def test_a_solver_is_credited_with_its_own_work_alone(oracle):
    solvers = {
        "auto": "auto",
        "idle": Idle(),
        "liar": Liar(),
        "held": fo.solvers.get("scs", max_iterations=1),
    }
    table = fo.compare_solvers(oracle, [CORNER, BALL, CALLABLE], solvers).set_index("solver")
    assert {*table["status"]["idle"]} == {"failed"} and {*table["native_status"]["idle"]} == {
        "gave up"
    }
    assert {*table["status"]["liar"]} == {"inexact"} and "optimal" not in {*table["status"]["held"]}
    assert (table["gap"]["liar"] > 0.1).all() and (table["violation"]["liar"] > 0.1).all()
    assert (table["iterations"]["held"] == 1).all()


def test_unpolished_cuts_call_no_other_solver(backend, monkeypatch):
    truth, solver = (
        fo.oracles.separating_hyperplane(*CALLABLE).value,
        fo.solvers.get(backend, polish=False),
    )
    monkeypatch.setattr("feasopt.oracles._convex.CuttingPlanes", None)
    assert fo.oracles.separating_hyperplane(*CALLABLE, solver=solver).value == pytest.approx(
        truth, 1e-4
    )


def test_a_row_says_when_the_solver_had_nothing_to_do():
    inside = [(CORNER[0], [-1, -1], 1), (BALL["region"], [0.1, 0], 1)]
    table = fo.compare_solvers("inscribed_ellipsoid", inside, ["scs", Idle()])
    assert ["nothing to do" in text for text in table["message"][:2]] == [True, False]
    assert table["status"].tolist() == ["optimal", "optimal", "failed", "failed"]


def test_the_geometry_set_and_its_profile():
    outside, inside = fo.problems.geometry(), fo.problems.geometry(inside=True)
    assert len(outside) > 30 and {2, 50} <= {region.dim for region, *_ in outside.values()}
    assert all(r.contains(x) for r, x, _ in inside.values())
    assert not any(r.contains(x) for r, x, _ in outside.values())
    table = fo.compare_solvers("separating_hyperplane", outside, ["auto", Idle()])
    solved = (table["status"] == "optimal").sum()
    assert solved >= len(outside) - 1  # A millionth from a callable's edge, rounding in g shows.
    heights = [line.get_ydata()[-1] for line in fo.plots.solver_profile(table).lines]
    assert heights == [solved / len(outside), 0]
