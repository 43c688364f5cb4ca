import ast
import runpy
from pathlib import Path

import numpy as np
import pytest

import feasopt as fo

FOLDER = Path(__file__).parents[1] / "examples" / "extending"


def load(name):
    return runpy.run_path(str(FOLDER / f"{name}.py"))


@pytest.mark.parametrize("name", ["backend", "procedure"])
def test_the_examples_are_short_and_use_public_names(name):
    text = (FOLDER / f"{name}.py").read_text(encoding="utf-8")
    assert len(text.splitlines()) < 60
    for node in ast.walk(ast.parse(text)):
        used = getattr(node, "attr", None) or getattr(node, "module", None) or ""
        assert not used.startswith(("_", "feasopt_")) and "._" not in used


def test_the_back_end_conforms_and_serves_the_oracles():
    backend = load("backend")["Clarabel"]()
    assert fo.solvers.conformance(backend) == []
    for disc in (fo.Ball([0, 0], 1), fo.Convex(lambda x: x @ x - 1, 2)):
        found = fo.oracles.separating_hyperplane(disc, [3, 4], 2, solver=backend)
        assert (found.value, found.solver) == (pytest.approx(2, rel=1e-5), "clarabel")


def test_the_procedure_doubles_and_keeps_to_the_caps():
    systems, method = fo.Normal([-3, 0.3, 0]), load("procedure")["Doubling"]()
    result = fo.classify(systems, fo.Box(upper=0), method, max_per_system=1000, rng=1)
    assert result.verdicts.tolist() == ["feasible", "infeasible", "undecided"]
    assert result.n[0] == 20 and result.n[1] in 20 * 2 ** np.arange(6) and result.n[2] == 1000


def test_the_procedure_joins_a_comparison():
    count = 20
    found = load("procedure")["compare"](count).summary.loc["Doubling"]
    assert found["pcd"] >= 0.95 - 4 * np.sqrt(0.95 * 0.05 / count)
    assert found["mean_replications"] > 4 * 20
