"""On known truth, each kind of run errs no more often than it says."""

import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import feasopt as fo
from margins import at_most

CELLS = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "benchmarks" / "_cells.py"))
FORMS, TOO_HIGH, LOW_ENOUGH = CELLS["FORMS"], CELLS["TOO_HIGH"], CELLS["LOW_ENOUGH"]
RUNS, CAP = 12, 150


def system(form, noise):
    return fo.Batched(partial(CELLS["outputs"], form, noise))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_a_rare_event_beside_a_hopeless_design(form):
    cell = CELLS["Cell"](form, "mostly zero", "beside a hopeless one", form == "baseline")
    at_most(np.mean([cell.errs(seed, CAP)[0] for seed in range(RUNS)]), 0.05, RUNS)


def ordered_map(form, noise, **settings):
    designs = fo.grid(system(form, noise), level=[0.3, 0.6, LOW_ENOUGH, TOO_HIGH, 2, 4])
    found = fo.classify(designs, FORMS[form], monotone={ORDERED[form]: +1}, **settings)
    return (found.verdicts == np.repeat(["infeasible", "feasible"], 3)).any()


def threshold(form, noise, **settings):
    over = {"level": [0.3, 0.6, LOW_ENOUGH, TOO_HIGH, 2, 4]}
    found = fo.threshold(system(form, noise), FORMS[form], over=over, **settings)
    return (found.feasible_at or 0) > 1 or (found.infeasible_at or 2) < 1


def paired_selection(form, noise, **settings):
    """The greatest x is the greatest level, and the pick must not be past the limit."""
    designs = fo.grid(system(form, noise), level=[0.6, LOW_ENOUGH, TOO_HIGH])
    found = fo.select(designs, FORMS[form], maximize="x", within=0.1, **settings)
    return found.status != "undecided" and found.best != f"level={LOW_ENOUGH}"


ORDERED = {"mean": "x", "ratio": "lost / calls"}


@pytest.mark.parametrize("noise", ["normal", pytest.param("mostly zero", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("form", "common"), [("mean", False), ("ratio", True)])
@pytest.mark.parametrize("errs", [ordered_map, threshold, paired_selection])
def test_the_other_questions(errs, form, common, noise):
    found = [errs(form, noise, common=common, max_per_system=400, rng=k) for k in range(RUNS)]
    at_most(np.mean(found), 0.05, RUNS)
