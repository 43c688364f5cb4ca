import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

import feasopt as fo
from feasopt.solvers import Cone, Program, Status
from feasopt_solvers import registry
from feasopt_solvers.backends.scipy import Scipy

DISC = Program(["x"], c=[1], cones=[Cone(np.eye(1), np.zeros(1), np.zeros(1), 1.0)])


def line(b):
    return Program(["x", "y"], c=[1, 2], A=[[-1, -1]], b=[-b], lower=0)


def test_conformance(backend):
    assert fo.solvers.conformance(backend) == []


@pytest.mark.parametrize("name", ["cvxpy:highs", "cvxpy:glpk", "cvxpy:scipy"])
def test_other_installed_solvers_conform(name):
    assert fo.solvers.conformance(name) == []


def test_conformance_finds_wrong_answers_wrong_duals_and_noise():
    class Sloppy(Scipy):
        def build(self, program):
            found = super().build(program)()
            print("hello")
            if found.x is None:
                return lambda: replace(found, status=Status.FAILED)
            return lambda: replace(found, x=found.x * 0.99, duals=-found.duals)

    faults = "\n".join(fo.solvers.conformance(Sloppy()))
    for fault in ("linear: value", "multipliers", "expected infeasible", "printed 'hello"):
        assert fault in faults


def test_threads_get_their_own_answers(backend):
    with ThreadPoolExecutor(4) as pool:
        values = list(
            pool.map(lambda b: fo.solvers.get(backend).solve(line(b)).value, range(1, 13))
        )
    np.testing.assert_allclose(values, range(1, 13), rtol=1e-6)


def test_a_tiny_pivot_is_kept_through_cvxpy():
    # cp.quad_form would drop the second square, and y would run to its bound.
    program = Program(["x", "y"], P=np.diag([1e11, 1.0]), c=[0, -1], lower=[0, -50], upper=50)
    assert fo.solvers.get("cvxpy:clarabel").solve(program).x[1] == pytest.approx(1, abs=1e-3)


def test_native_options_reach_the_solver_and_the_native_status_is_kept():
    found = fo.solvers.get("scs", options={"max_iters": 2}).solve(line(1))
    assert found.status is Status.LIMIT
    assert "max_iters" in found.native_status
    with pytest.raises(fo.SolverError, match="Check its options"):
        fo.solvers.get("scs", options={"nonsense": 1}).solve(line(1))


def test_a_time_limit_stops_a_hard_program():
    pytest.importorskip("pyscipopt")
    F = np.random.default_rng(0).normal(size=(60, 60))
    hard = fo.models.max_over_rectangle(fo.Quadratic(F.T @ F, np.zeros(60), 1), np.zeros(60), 1)
    assert fo.solvers.get("pyomo:scip", time_limit=0.2).solve(hard).status is Status.LIMIT


def test_a_refusal_names_those_that_can():
    with pytest.raises(fo.SolverError, match=r"cannot take second-order cones.*'scs'"):
        fo.solvers.get("pyomo:highs").solve(DISC)


def test_unknown_and_missing_solvers(monkeypatch):
    with pytest.raises(fo.InputError, match="Did you mean 'scipy'"):
        fo.solvers.get("scypi")
    with pytest.raises(fo.SolverError, match="Did you mean 'cvxpy:clarabel'"):
        fo.solvers.get("cvxpy:clarable")
    with pytest.raises(fo.SolverError, match="install"):
        fo.solvers.get("pyomo:no_such_solver")
    monkeypatch.setattr(registry, "find_spec", lambda name: None if name == "ecos" else True)
    assert "ecos" not in fo.solvers.available()
    with pytest.raises(fo.SolverError, match="pip install ecos"):
        fo.solvers.get("cvxpy:ecos")


def test_a_registered_back_end_serves_the_oracles(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    fo.solvers.register("mine", Scipy())
    found = fo.oracles.touching_rectangle(fo.Box(upper=[0]), [3], [2], solver="mine")
    assert (found.solver, found.value) == ("mine", pytest.approx(1.5))
    with pytest.raises(fo.InputError, match="built in"):
        fo.solvers.register("scs", Scipy())


def test_a_program_is_immutable_and_checks_shapes():
    with pytest.raises(ValueError, match="read-only"):
        line(1).c[0] = 5
    with pytest.raises(AttributeError):
        line(1).name = "other"
    with pytest.raises(fo.InputError, match="A has shape"):
        Program(["x", "y"], A=[[1, 2, 3]], b=[1])


EDGE_CASES = {
    "no constraint": ({"P": np.eye(2), "c": [-1, 2]}, [1, -2]),
    "nothing at all": ({}, None),
    "all fixed": (
        {"P": np.eye(2), "A": [[1, 1]], "b": [5], "lower": [1, 2], "upper": [1, 2]},
        [1, 2],
    ),
    "no limit": (
        {"c": [-1, 1], "A": csr_array(np.eye(2)[::-1]), "b": [np.inf, 1], "lower": 0},
        [1, 0],
    ),
}


@pytest.mark.parametrize("case", EDGE_CASES)
def test_edge_cases_and_limits_written_as_floats(backend, case):
    parts, x = EDGE_CASES[case]
    program, linear = Program(["x", "y"], **parts), backend in ("pyomo:glpk", "pyomo:cbc")
    solver = fo.solvers.get(backend, max_iterations=None if linear else 1e3, time_limit=np.inf)
    if linear and program.P is not None:
        pytest.skip("it takes linear programs alone")
    solution = solver.solve(program)
    assert solution.status in ("optimal", "inaccurate")
    assert x is None or solution.x == pytest.approx(x, abs=1e-3)


def test_an_infeasible_program(backend):
    program = fo.solvers.Program(["x", "y"], P=np.eye(2), A=[[1, 1], [-1, -1]], b=[0, -1])
    if program.lacks(fo.solvers.get(backend).capabilities):
        program = Program(["x", "y"], A=program.A, b=program.b)
    assert fo.solvers.get(backend).solve(program).status == "infeasible"


@pytest.mark.parametrize("name", ["pyomo:appsi_highs", "pyomo:gurobi"])
def test_other_pyomo_interfaces_take_quadratic_models(name):
    pytest.importorskip("gurobipy" if "gurobi" in name else "highspy")
    for region in (fo.Box(upper=[0, 0]), fo.Ball([-3, -4], 5)):
        found = fo.oracles.separating_hyperplane(
            region, [3, 4], 1, solver=fo.solvers.get(name, polish=False)
        )
        assert found.value == pytest.approx(5, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n in fo.solvers.available() if "scs" in n or "ecos" in n])
def test_ctrl_c_is_not_swallowed(name):
    code = f"""
import signal, numpy as np, feasopt as fo
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts without it.
rows = np.random.default_rng(0).normal(size=(200, 40))
program = fo.solvers.Program([""] * 40, c=1, A=rows, b=np.ones(200))
solver = fo.solvers.get("{name}")
solver.solve(program)
print(flush=True)
for _ in range(2000):
    solver.solve(program)
"""
    process = subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    process.stdout.readline()
    time.sleep(0.2)
    process.send_signal(signal.SIGINT)
    assert b"KeyboardInterrupt" in process.communicate()[1]


@pytest.mark.parametrize("factor", [1e-162, 1e-300, 1e200])
def test_the_scale_of_the_multipliers_does_not_matter(factor):
    class Scaled(type(fo.solvers.get("scs"))):
        def build(self, program):
            solution = super().build(program)()
            return lambda: replace(solution, duals=solution.duals * factor)

    found = fo.oracles.separating_hyperplane(fo.Box(upper=[0, 0]), [3, 4], 1, solver=Scaled())
    assert found.lower == pytest.approx(5) and found.lower <= 5
