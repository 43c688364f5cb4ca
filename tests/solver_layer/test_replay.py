"""Recorded programs, and the judgement of solvers' answers to them."""

import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import feasopt as fo
from feasopt import models
from feasopt.solvers import Capability, Program, Recorder, Solution, Status
from feasopt_solvers.backends.scipy import Scipy
from feasopt_solvers.conformance import _cases

DISC = fo.Ball([0, 0], 2)


class Wrong(Scipy):
    """Answers "optimal" with the point that ``change`` makes of the right one."""

    capabilities = frozenset(Capability)

    def __init__(self, change):
        super().__init__()
        self.change = change

    def build(self, program):
        found = super().build(program)()
        return lambda: replace(found, x=self.change(found.x))


def test_a_recorded_study_is_unchanged_and_can_be_replayed():
    recorder, systems = Recorder("clarabel"), fo.Normal([[1, 1], [1.6, 1.6], [0, 2.3]], 0.6)
    plain, recorded = (fo.classify(systems, DISC, solver=s, rng=1) for s in ("clarabel", recorder))
    assert (list(plain.verdicts), list(plain.n)) == (list(recorded.verdicts), list(recorded.n))
    assert len(recorder.programs) == plain.solver_stats["programs"] > 5
    assert recorded.solver_stats["solver"] == "clarabel"
    table = fo.replay(recorder.programs, ["scs", "scipy"])
    model = fo.compare_solvers("touching_rectangle", [(DISC, [3, 3], 1)], "scs")
    assert list(table.columns) == list(model.columns)
    assert len(table) == 2 * len(recorder.programs) and (table["status"] == "optimal").all()
    assert [line.get_ydata()[-1] for line in fo.plots.solver_profile(table).lines] == [1, 1]


def test_settings_reach_the_recorded_solver():
    recorder, program = Recorder("scs"), models.touching_rectangle(DISC, [3, 3], 1)
    assert fo.solvers.get(recorder, max_iterations=2).solve(program).status is Status.LIMIT
    fo.compare_solvers("touching_rectangle", [(DISC, [3, 3], 1)], [recorder])
    assert len(recorder.programs) == 3 and recorder.solve(program).status is Status.OPTIMAL
    with pytest.warns(fo.FeasoptWarning, match="workers=1"):
        pickle.dumps(recorder)


def test_known_optima_are_proved_for_every_kind_of_program(backend):
    cases = {case.program.name: case for case in _cases()}
    table = fo.replay({name: case.program for name, case in cases.items()}, [backend])
    for row in table[table["status"] != "unsupported"].itertuples():
        case = cases[row.instance]
        truth = {"infeasible": np.inf, "unbounded": -np.inf}.get(row.instance)
        truth = truth or case.program.value(np.array(case.x, float))
        assert row.status == "optimal" and row.value == pytest.approx(truth, rel=1e-5)
        assert [row.lower, row.upper] == pytest.approx([truth, truth], rel=1e-5)
        assert not row.message or row.instance == "unbounded"


def curved():
    x = cp.Variable(2)
    yield DISC
    yield fo.Box(upper=[1, 1])
    yield fo.Convex(lambda x: np.cosh(x).sum() - 4, 2)
    yield fo.Convex(lambda x: np.abs(x).sum() - 1, 2)
    yield fo.from_cvxpy(x, [cp.log_sum_exp(x) <= 1])


@pytest.mark.parametrize("region", [*curved()], ids=["ball", "box", "smooth", "kinked", "cvxpy"])
def test_a_solver_that_is_alone_and_wrong_is_not_called_optimal(region):
    program = models.touching_rectangle(region, [3, 3], 1)
    truth = fo.oracles.touching_rectangle(region, [3, 3], 1).value / program.scale
    for change, feasible in [(lambda x: x * [1, 1, 1.001], True), (lambda x: x * 0.999, False)]:
        row = fo.replay([program], [Wrong(change)]).iloc[0]
        assert row["status"] == "inexact" and (row["violation"] < 1e-5) == feasible
        assert row["lower"] == pytest.approx(truth, rel=1e-5)


def test_a_claim_of_infeasibility_is_checked():
    class Pessimist(Scipy):
        def build(self, program):
            return lambda: Solution(Status.INFEASIBLE, "no")

    programs = [models.rectangle_intersects(DISC, [3, 0], 1, t) for t in (0.99, 1.01)]
    assert fo.replay(programs, [Pessimist()])["status"].tolist() == ["optimal", "failed"]
    assert (fo.replay(programs, ["scs"])["status"] == "optimal").all()


def test_a_local_maximum_is_not_called_optimal():
    region = fo.Convex(lambda x: np.exp(3 * x[0] - 1.5) + np.exp(-x[0]) - 9, 1)
    row = fo.replay(models.max_over_rectangle(region, [0], 1), "scipy").iloc[0]
    assert row["status"] == "inexact" and "best value found" in row["message"]
    assert row["upper"] == np.inf


def test_the_default_is_every_named_solver_and_mistakes_are_errors():
    line = Program(["x"], c=[1], lower=2)
    table = fo.replay([line])
    assert table["solver"].tolist() == fo.solvers.available()[1:]
    assert (table["status"] == "optimal").all()
    for programs, message in [([], "no programs"), ([DISC], "list of"), ("a.json", "list of")]:
        with pytest.raises(fo.InputError, match=message):
            fo.replay(programs)
