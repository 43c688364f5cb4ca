"""Score runs against the truth, and summarise the scores with standard errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from feasopt._inputs import checks
from feasopt._inputs.containers import familiar
from feasopt._regions.region import Region
from feasopt._requirements.meaning import meaning_of
from feasopt._requirements.tolerances import Tolerance
from feasopt._requirements.zones import zones
from feasopt._results.names import label
from feasopt._simulation.systems import Normal
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Truth:
    """Which systems are feasible, and their true means if those are known."""

    feasible: Array
    means: Array | None

    def either_way(self, region: Region, tolerance: Tolerance) -> Array:
        """Which systems lie within the tolerance, so that both verdicts are right."""
        found = zones(region, tolerance)
        return (
            np.zeros(len(self.feasible), bool)
            if self.means is None
            else found.either_way(self.means)
        )


def truth_of(
    truth: Any, names: Sequence[Any], systems: Any, region: Region, baseline: Any = None
) -> Truth | None:
    """Read the user's ``truth``, or else take it from systems that know their means."""
    truth = familiar(truth)
    offered, meaning = truth is not None, meaning_of(region)
    if truth is None and isinstance(systems, Normal) and meaning.derived:
        sources = systems._outputs or meaning.sources
        truth = [dict(zip(sources, means, strict=False)) for means in systems.means]
    elif truth is None and isinstance(systems, Normal):
        truth = systems.means[:, systems._columns(region)]
    elif truth is None:
        truth = [getattr(system, "mean", None) for system in systems]
        if any(mean is None or callable(mean) for mean in truth):
            return None
    elif hasattr(truth, "keys"):
        truth = _in_order(truth, names)
    if meaning.derived and hasattr(truth, "columns"):
        truth = truth.to_dict("records")
    if meaning.derived and all(isinstance(entry, Mapping) for entry in truth):
        base = {} if baseline is None else truth[[*map(label, names)].index(label(baseline))]
        known = {meaning.origin(key): value for key, value in base.items()}
        theirs = {
            k: known[v.own] for k, v in meaning.derived.items() if v.of_baseline and v.own in known
        }
        truth = [theirs | meaning.completed(entry) for entry in truth]
        if not offered and not set(region.names or ()) <= truth[0].keys():
            return None
    if isinstance(truth, list):
        truth = [checks.by_name("truth", entry, region.names) for entry in truth]
    given = np.asarray(checks.by_name("truth", truth, region.names))
    if given.shape == (len(names),) and given.dtype == bool:
        return Truth(given, None)
    if given.shape == (len(names),) and {*given.tolist()} <= {"feasible", "infeasible"}:
        return Truth(given == "feasible", None)
    if given.ndim == 1 and given.dtype.kind in "iu" and {*given.tolist()} <= {0, 1}:
        raise InputError("truth could be flags or means. Write True and False, or 1.0 and 0.0.")
    if given.size != len(names) * region.dim or given.shape[:1] != (len(names),):
        raise InputError(
            f"truth has shape {given.shape}. Give the true means, shape "
            f"{(len(names), region.dim)}, or one True or False for each system."
        )
    means = checks.numeric("truth", given.reshape(len(names), -1))
    return Truth(region.contains(means), means)


def _in_order(truth: Any, names: Sequence[Any]) -> Any:
    """Match a mapping, Series or DataFrame by name; or by position, if its index is the default."""
    table = hasattr(truth, "iloc")
    keys = truth.index if table else truth
    if not (missing := [name for name in names if name not in keys]):
        frame = table and truth.ndim == 2
        return truth.loc[list(names)] if frame else [truth[name] for name in names]
    if table and list(keys) == list(range(len(keys))):
        return truth
    raise InputError(f"truth has no entry for the system {missing[0]!r}. Give one for each.")


def scores(
    guess: Array, decided: Array, claimed: bool, feasible: Array, either_way: Array
) -> dict[str, float]:
    """Score one run. A verdict counts as "with confidence" only if its method claims any."""
    right, sure = (guess == feasible) | either_way, decided & claimed
    return {
        "pcd": float((right & (decided | either_way)).all()),
        "pcd_exact": float(((guess == feasible) & decided).all()),
        "any_wrong": float((decided & ~right).any()),
        "correct_with_confidence": (right & sure).mean(),
        "correct_without_confidence": (right & ~sure).mean(),
        "incorrect_with_confidence": (~right & sure).mean(),
        "incorrect_without_confidence": (~right & ~sure).mean(),
    }


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each method: every measure's mean, each followed by its standard error."""
    import pandas as pd

    groups = runs.drop(columns=["macrorep", "seed"]).groupby("method", sort=False)
    columns: dict[str, pd.Series] = {}
    for name in groups.mean().columns:
        shown = "mean_replications" if name == "replications" else name
        columns |= {shown: groups[name].mean(), f"{shown}_se": groups[name].sem()}
        if name == "replications":
            columns["median_replications"] = groups[name].median()
            columns["median_replications_se"] = groups[name].agg(_median_error)
    return pd.DataFrame(columns)


def _median_error(values: pd.Series) -> float:
    """Half the distance between the order statistics one binomial deviation from the middle."""
    step = 0.5 / np.sqrt(len(values))
    return np.ptp(np.quantile(values, [0.5 - step, 0.5 + step])) / 2 if len(values) > 1 else np.nan
