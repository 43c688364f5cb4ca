from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import feasopt as fo
from feasopt.solvers import Cone, Program, Status
from feasopt_solvers import registry
from feasopt_solvers.backends.scipy import Scipy

DISC = Program(["x"], c=[1], cones=[Cone(np.eye(1), np.zeros(1), np.zeros(1), 1.0)])


def line(b):
    return Program(["x", "y"], c=[1, 2], A=[[-1, -1]], b=[-b], lower=0)


def test_conformance(backend):
    assert fo.solvers.conformance(backend) == []


@pytest.mark.parametrize("name", ["cvxpy:highs", "cvxpy:osqp", "cvxpy:scipy"])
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
