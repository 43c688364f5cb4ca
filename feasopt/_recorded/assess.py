"""Verdicts from replications that have already been run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from feasopt._evidence.moments import Batch
from feasopt._procedures.anytime import boundaries
from feasopt._procedures.anytime.method import Anytime
from feasopt._recorded.reading import read_replications
from feasopt._regions.region import Region, Tolerance, body_of
from feasopt._results.result import Result, summarise
from feasopt._running.study import new_run
from feasopt._simulation.systems import checked_names
from feasopt.oracles._solver import SolverLike

MOST_MORE = 10**9


def assess(
    data: Any,
    region: Region,
    by: str | Sequence[str] | None = None,
    confidence: float = 0.95,
    sequential: bool = False,
    *,
    tolerance: Tolerance = 0,
    scope: str = "all",
    bounds: Any = None,
    solver: SolverLike = "auto",
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
) -> Result:
    """Classify systems from recorded replications, by ``Anytime``'s rule.

    The result's ``more`` estimates the further replications that each undecided system needs,
    if its mean and variance stay as they are. It is at most a billion.

    Parameters
    ----------
    data
        A DataFrame, or the path of a CSV, TSV or xlsx file, with a row for each replication.
    by
        The column or columns that say which system a row belongs to. None means one system.
    sequential
        False uses t and Hotelling quantiles, which hold for one look at the data. True uses the
        anytime boundaries, which still hold if you add rows and look again.
    tolerance, scope, bounds
        As for ``Anytime``.
    decimal, delimiter, encoding, sheet, header
        Settle what a file leaves ambiguous.

    Examples
    --------
    >>> import feasopt as fo, pandas as pd
    >>> runs = pd.DataFrame({"site": list("AAABBB"), "wait": [2.1, 2.4, 2.2, 6.5, 5.1, 5.8]})
    >>> assess(runs, fo.parse_region("wait <= 6"), by="site").verdicts.tolist()
    ['feasible', 'undecided']
    """
    method, dim = Anytime(tolerance, scope=scope, bounds=bounds), body_of(region).dim
    recorded = read_replications(
        data,
        outputs=region.names or dim,
        by=by,
        decimal=decimal,
        delimiter=delimiter,
        encoding=encoding,
        sheet=sheet,
        header=header,
    )
    run = new_run(checked_names(recorded.names), region, confidence, None, 2**61, solver)
    looks = (boundaries.sequential, 1) if sequential else (boundaries.fixed, None)
    evidence = method._evidence(run, *looks)
    run._absorb(Batch(run.systems, recorded.counts, recorded.rows))
    evidence.look(run.systems)
    result = summarise(run, method, recorded.outputs, None, run.n.copy(), complete=True)

    # One replication says nothing of the variance; ask for enough to have a first idea.
    undecided, more = result.verdicts == "undecided", np.where(run.n == 1, 4, 0)
    if len(open_ := np.flatnonzero(undecided & (run.n > 1))):
        more[open_] = evidence.further(open_, MOST_MORE)
    when = "however often you add rows and look" if sequential else "if you look only once"
    return replace(
        result,
        more=more * undecided,
        guarantee=f"{result.guarantee[:-1]}, {when}.",
        notes=(*recorded.notes, *result.notes),
    )
