"""Every model leaves feasopt, and is solved there to the answer that geometry gives."""

import json
import shutil
import subprocess

import cvxpy as cp
import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import feasopt as fo
from feasopt import models
from feasopt.solvers import Program

CORNER, DISC = fo.Box(upper=[0, 0]), fo.Ball([0, 0], 2)
TRIANGLE = fo.Polyhedron([[1, 0], [0, 1], [1, 1]], [1, 1, 3])


def in_cvxpy(write):
    x = cp.Variable(2)
    return fo.from_cvxpy(x, write(x))


def in_pyomo():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1])
    m.limit = pyo.Constraint(expr=pyo.exp(m.x[0]) + pyo.exp(m.x[1]) <= 2)
    return fo.from_pyomo(m, m.x)


def scaled(program, answer):
    return program, answer / program.scale


def halved_square(program, distance):
    return program, (distance / program.scale) ** 2 / 2


def logarithm(program, distance):
    return program, np.log(distance / program.scale)


def in_units(program, g):
    return program, g / program.unit


def with_flows(x):
    y = cp.Variable(2, nonneg=True)
    return [x <= y, cp.sum(y) == 2]


# Each model, with its optimum as worked out from the picture.
LINEAR = {
    "touching": lambda: scaled(models.touching_rectangle(CORNER, [3, 8], [1, 2]), 4),
    "intersects": lambda: (models.rectangle_intersects(CORNER, [2, 1], 1, 2.1), 0),
    "least": lambda: in_units(models.min_over_rectangle(CORNER, [3, 1], 1, 0.5), 2.5),
    "greatest": lambda: (models.max_over_rectangle(TRIANGLE, [0, 0], [1, 2], constraint=2), 1.5),
    "inscribed": lambda: scaled(models.inscribed_rectangle(TRIANGLE, [0, 0], [1, 4]), 0.25),
    "redundant": lambda: (models.remove_redundant(CORNER, 0), 2),
    "flows": lambda: scaled(models.touching_rectangle(in_cvxpy(with_flows), [3, 3], 1), 2),
}
ALGEBRAIC = LINEAR | {
    "hyperplane": lambda: halved_square(models.separating_hyperplane(CORNER, [3, 8], [1, 2]), 5),
    "disc": lambda: halved_square(models.separating_hyperplane(DISC, [3, 4], 1), 3),
    "in a disc": lambda: scaled(models.inscribed_rectangle(DISC, [0, 0], 1), 2**0.5),
    "ellipsoid": lambda: scaled(models.inscribed_ellipsoid(DISC, [0.3, 0.4], 1), 1.5),
    # ½‖x‖² rises from the centre (1, -1) to the vertex (2, -2) by 3, and H and g have size one.
    "binary": lambda: (models.max_over_rectangle(DISC, [1, -1], 1), 3),
}
PYOMO = {
    "nlp": lambda: logarithm(models.separating_hyperplane(CORNER, [3, 8], [1, 2], form="nlp"), 5),
    "pyomo": lambda: scaled(models.touching_rectangle(in_pyomo(), [3, 3], 1), 3),
}
CONIC = {
    name: lambda write=write: scaled(models.touching_rectangle(in_cvxpy(write), [3, 3], 1), 2)
    for name, write in {
        "semidefinite": lambda x: [cp.bmat([[2, cp.sum(x)], [cp.sum(x), 2]]) >> 0],
        "exponential": lambda x: [cp.ExpCone(cp.sum(x), 1, np.exp(2))],
        "power": lambda x: [cp.PowCone3D(16, 1, cp.sum(x), 0.25)],
        "cvxpy": lambda x: [cp.log_sum_exp(x) <= 1 + np.log(2)],
    }.items()
}
ALL = ALGEBRAIC | PYOMO | CONIC


def near(value):
    return pytest.approx(value, rel=1e-4, abs=1e-5)


def test_every_model_is_tried():
    names = " ".join(make()[0].name for make in ALGEBRAIC.values())
    words = ["hyperplane", "touching", "meets", "min over", "max over", "inscribed rectangle"]
    words += ["inscribed ellipsoid", "redundant"]
    assert len(words) == len(models.__all__) and all(word in names for word in words)


@pytest.mark.parametrize("name", ALGEBRAIC | CONIC)
def test_to_cvxpy(name):
    program, optimum = ALL[name]()
    if program.binary:
        pytest.importorskip("pyscipopt")
    problem = program.to_cvxpy()
    assert problem.solve("SCIP" if program.binary else "CLARABEL") == near(optimum)
    x = np.array([problem.var_dict[name].value for name in program.variables])
    assert program.violation(x) < 1e-5 and program.value(x) == near(optimum)


@pytest.mark.parametrize("name", ALGEBRAIC | PYOMO)
def test_to_pyomo(name):
    pytest.importorskip("pyscipopt")
    program, optimum = ALL[name]()
    model = program.to_pyomo()
    SolverFactory("scip_direct").solve(model, rel_gap=1e-6, abs_gap=1e-6)
    assert pyo.value(model.objective) == near(optimum)
    assert list(model.x) == list(program.variables) and len(model.rows) == len(program.b)


@pytest.mark.parametrize(
    ("name", "suffix"),
    [(name, suffix) for name in ALGEBRAIC for suffix in (".lp", ".mps", ".nl")]
    + [(name, ".nl") for name in PYOMO],
)
def test_files_are_read_by_scip(name, suffix, tmp_path, caplog):
    scip = pytest.importorskip("pyscipopt").Model()
    program, optimum = ALL[name]()
    program.write(path := tmp_path / f"model{suffix}")
    assert path.read_text().isascii() and "format" not in caplog.text
    scip.hideOutput()
    scip.setParams({"limits/gap": 1e-6, "limits/absgap": 1e-6})
    scip.readProblem(str(path))
    scip.optimize()
    assert scip.getObjVal() == near(optimum)


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_a_quadratic_program_is_read_by_highs(suffix, tmp_path):
    program, optimum = ALGEBRAIC["hyperplane"]()
    program.write(path := tmp_path / f"model{suffix}")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == near(optimum)


@pytest.mark.programs
@pytest.mark.skipif(not all(map(shutil.which, ["ipopt", "glpsol"])), reason="they are absent")
def test_files_are_read_by_glpk_and_ipopt(tmp_path):
    def printed(*words):
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True).stdout

    program, optimum = LINEAR["touching"]()
    for suffix, flag in ((".lp", "--cpxlp"), (".mps", "--freemps")):
        program.write(tmp_path / f"model{suffix}")
        printed("glpsol", flag, f"model{suffix}", "-o", f"answer{suffix}")
        answer = (tmp_path / f"answer{suffix}").read_text()
        assert float(answer.partition("objective =")[2].split()[0]) == near(optimum)
    program, optimum = PYOMO["nlp"]()
    program.write(tmp_path / "model.nl")
    line = printed("ipopt", "model.nl").partition("Objective...............:")[2].split()
    assert abs(float(line[1])) == near(optimum)


@pytest.mark.parametrize("name", [name for name in ALGEBRAIC | CONIC if name != "cvxpy"])
def test_json_keeps_every_number(name, tmp_path):
    program = ALL[name]()[0]
    program.write(path := tmp_path / "model.json")
    json.loads(path.read_text("utf-8"), parse_constant=pytest.fail)
    back, x = Program.read(path), np.random.default_rng(0).normal(size=len(program.c))
    assert (str(back), back.scale, back.unit) == (str(program), program.scale, program.unit)
    assert (back.value(x), back.violation(x)) == pytest.approx(
        (program.value(x), program.violation(x)), rel=1e-14
    )


def test_odd_programs_keep_their_optimum(tmp_path):
    program = Program(
        ["", ""], c=[1, 2], constant=7, maximize=True, A=np.eye(2), b=[np.inf, 3], upper=4
    )
    program.write(tmp_path / "odd.json")
    model = Program.read(tmp_path / "odd.json").to_pyomo()
    SolverFactory("highs").solve(model)
    assert pyo.value(model.objective) == near(17) == program.to_cvxpy().solve()
    one_triangle = Program(["x", "y"], P=[[2, 2], [0, 2]], c=[-3, -3])
    assert fo.solvers.get("scs").solve(one_triangle).x == near([1, 1])


def test_a_form_that_cannot_hold_a_program_says_which_can(tmp_path):
    called = models.touching_rectangle(fo.Convex(lambda x: x @ x - 1, 2), [3, 4], 1)
    saddle = Program(["x", "y"], P=[[1, 2], [2, 1]], lower=-1, upper=1)
    for attempt, message in [
        (CONIC["semidefinite"]()[0].to_pyomo, r"semidefinite.*can: to_cvxpy\(\), \.json\.$"),
        (PYOMO["nlp"]()[0].to_cvxpy, r"can: to_pyomo\(\), \.nl\.$"),
        (lambda: CONIC["cvxpy"]()[0].write(tmp_path / "a.json"), r"can: to_cvxpy\(\)\.$"),
        (lambda: called.write(tmp_path / "a.lp"), "No form can.*'scipy'"),
        (saddle.to_cvxpy, r"not convex.*can: to_pyomo"),
        (lambda: fo.solvers.get("ecos").solve(saddle), "not convex.*'scipy'"),
    ]:
        with pytest.raises(fo.SolverError, match=message):
            attempt()
    assert not list(tmp_path.iterdir())


def test_bad_files_are_refused_by_name(tmp_path):
    program, path = LINEAR["touching"]()[0], tmp_path / "a.json"
    with pytest.raises(fo.InputError, match=r"Choose from: '\.lp'"):
        program.write(tmp_path / "a.txt")
    with pytest.raises(fo.InputError, match="cannot be written"):
        program.write(tmp_path / "absent" / "a.lp")
    with pytest.raises(fo.InputError, match="cannot be read"):
        Program.read(path)
    program.write(path)
    good = path.read_text()
    for text in ("min x", "[]", good.replace('"upper"', '"uper"'), good.replace('"u0", ', "")):
        path.write_text(text)
        with pytest.raises(fo.InputError, match="is not a program"):
            Program.read(path)
