"""Limits, logs, polish and what is installed: an outside solver must not be blamed for ours."""

import json
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import feasopt as fo
from feasopt._cli import main
from feasopt.solvers import Capability, Program, Status
from feasopt_solvers import installed
from feasopt_solvers.backends.scipy import Scipy

RNG = np.random.default_rng(0)
DENSE = Program([""] * 10, c=RNG.normal(size=10), A=RNG.normal(size=(60, 10)), b=np.ones(60))
WITHOUT = {
    "max_iterations": ("pyomo:glpk", "pyomo:cbc"),
    "time_limit": ("cvxpy:cvxopt", "cvxpy:piqp"),
}


@pytest.mark.parametrize(("limit", "ample"), [("max_iterations", 50_000), ("time_limit", 30.5)])
def test_a_limit_is_passed_or_refused_by_name(backend, limit, ample):
    held = fo.solvers.get(backend, **{limit: ample})
    if backend in WITHOUT[limit]:
        with pytest.raises(fo.SolverError, match=f"{limit} cannot be passed to solver '{backend}'"):
            held.solve(DENSE)
        assert fo.replay([DENSE], [held])["status"].item() == "unsupported"
    else:
        assert held.solve(DENSE).value == pytest.approx(Scipy().solve(DENSE).value, rel=1e-5)


def test_one_iteration_stops_it(backend):
    if backend in (*WITHOUT["max_iterations"], "pyomo:scip"):
        pytest.skip("it has no such limit, or counts nodes")
    assert fo.solvers.get(backend, max_iterations=1).solve(DENSE).status in ("limit", "failed")


@pytest.mark.parametrize("word", ["verbose", "tee"])
def test_the_log_is_shown_and_changes_no_answer(backend, word, capfd):
    solver, ball = fo.solvers.get(backend, options={word: True}), fo.Ball([0, 0], 1)
    loud = fo.oracles.touching_rectangle(ball, [3, 4], 1, solver=solver)
    assert "".join(capfd.readouterr()).strip()
    quiet = fo.oracles.touching_rectangle(ball, [3, 4], 1, solver=backend)
    assert (loud.value, loud.route, *capfd.readouterr()) == (quiet.value, quiet.route, "", "")


@pytest.mark.parametrize("settings", [{"max_iterations": 5}, {"options": {"eps_abs": 0.1}}])
@pytest.mark.parametrize("region", [fo.Box(upper=[0, 0]), fo.Ball([-3, -4], 5)], ids=repr)
def test_polish_can_be_asked_for_with_a_limit_or_an_option(settings, region):
    rough, polished = (
        fo.oracles.separating_hyperplane(
            region, [3, 4], 1, solver=fo.solvers.get("scs", polish=polish, **settings)
        )
        for polish in (None, True)
    )
    assert polished.exact and polished.value == pytest.approx(5, rel=1e-5)
    assert not rough.exact or "options" in settings


def test_what_cvxpy_has_installed_is_available():
    listed = {name[6:].upper() for name in fo.solvers.available() if name.startswith("cvxpy:")}
    assert listed == set(cp.installed_solvers()) - {"ECOS_BB", "GLPK_MI"}


def test_a_program_on_the_path_is_listed(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("PYOMO_CONFIG_DIR", str(tmp_path))
    assert "pyomo:glpk" not in fo.solvers.available()
    (tmp_path / "glpsol").touch(mode=0o755)
    assert "pyomo:glpk" in fo.solvers.available()


def test_a_solver_that_does_not_load_is_not_offered(monkeypatch, capsys):
    monkeypatch.setitem(installed.MODULES, "cvxpy:absent", "numpy")
    main(["solvers", "--json"])
    rows = {row["name"]: row for row in json.loads(capsys.readouterr().out)["solvers"]}
    assert "cvxpy:absent" not in rows
    assert rows["cvxpy:osqp"]["capabilities"] == ["duals", "linear", "quadratic"]


@pytest.mark.slow
def test_listing_imports_no_solver():
    code = "import sys, feasopt as fo; fo.solvers.available(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "feasopt" in loaded and not {"cvxpy", "pyomo", "cvxopt", "osqp"} & {*loaded.split()}


@pytest.mark.parametrize(
    ("cone", "write"),
    [
        (Capability.EXPONENTIAL, lambda x: cp.log_sum_exp(x) <= 1 + np.log(2)),
        (Capability.SEMIDEFINITE, lambda x: cp.sigma_max(cp.diag(x)) <= 1),
    ],
)
def test_a_function_goes_as_cones_to_a_solver_that_has_them_and_else_as_cuts(backend, cone, write):
    x, able = cp.Variable(2), fo.solvers.get(backend).capabilities
    instance = (fo.from_cvxpy(x, [write(x)]), [3, 3], 1)
    row = fo.compare_solvers("touching_rectangle", [instance], [backend]).iloc[0]
    assert row["status"] in ("optimal", "inexact") and row["value"] == pytest.approx(2, rel=1e-5)
    assert (row["route"] == "model") == bool(able & {cone, Capability.CALLABLE})


class Linear(Scipy):
    name = "linear"
    capabilities = frozenset({Capability.LINEAR})


def semidefinite():
    x = cp.Variable(2)
    return fo.from_cvxpy(x, [cp.bmat([[2 + x[0], x[1]], [x[1], 2 - x[0]]]) >> 0])


@pytest.mark.parametrize(
    ("region", "method", "chosen", "message"),
    [
        (semidefinite(), fo.Anytime(), "scipy", "semidefinite cones.*'scs'"),
        (fo.Ball([0, 0], 2), fo.FiniteBudget(), Linear(time_limit=9), "second-order cones"),
        (fo.Ball([0, 0], 2), fo.TwoStage(), Linear(), "quadratic objective"),
        (fo.Ball([0, 0], 2), fo.Anytime(), Linear(), "quadratic objective"),
        (fo.Ball([0, 0], 2), fo.LargeDeviations(rates="gaussian"), Linear(), "quadratic objective"),
        (fo.Ball([0, 0], 2), fo.Anytime(), fo.solvers.get("cvxpy:piqp", time_limit=1), "passed"),
    ],
    ids=["cone", "unpolished", "two stages", "anytime", "large deviations", "limit"],
)
def test_a_run_refuses_an_unfit_solver_before_any_replication(region, method, chosen, message):
    with pytest.raises(fo.SolverError, match=message):
        fo.classify([lambda rng: pytest.fail("it ran")], region, method, budget=99, solver=chosen)


def test_a_linear_solver_is_not_refused_what_it_can_do():
    systems, disc = fo.Normal([[0, 0], [3, 3]], 0.5), fo.Ball([0, 0], 2)
    for method in (fo.FiniteBudget(), fo.TwoStage(rule="rectangles")):
        assert fo.classify(systems, disc, method, budget=99, solver=Linear(), rng=0).feasible == [0]
    assert fo.rules.confidence(disc, [0, 0], 0.1, solver=Linear()) > 0.99
    assert Linear().solve(DENSE).status is Status.OPTIMAL
