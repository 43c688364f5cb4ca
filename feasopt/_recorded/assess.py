"""Verdicts from replications that have already been run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from feasopt._evidence.moments import Batch, Moments
from feasopt._procedures.anytime import Anytime
from feasopt._procedures.judge import HOW_EXACT, Judge, claim
from feasopt._recorded.reading import read_replications
from feasopt._regions.region import Region, Tolerance, body_of
from feasopt._results.result import Result
from feasopt._results.summarise import estimates, summarise
from feasopt._running.study import new_run
from feasopt._simulation.outputs import reported_names
from feasopt._simulation.systems import checked_names
from feasopt.oracles._solver import SolverLike

_NO_CAP = 2**61
# One replication says nothing of the variance; this many more give a first idea of it.
_FOR_A_FIRST_IDEA = 4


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
    constant: Any = None,
    report: Sequence[str] | None = None,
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
    tolerance, scope, bounds, constant
        As for ``Anytime``.
    report
        Columns to average without limiting them.
    decimal, delimiter, encoding, sheet, header
        Settle what a file leaves ambiguous.

    Examples
    --------
    >>> import feasopt as fo, pandas as pd
    >>> runs = pd.DataFrame({"site": list("AAABBB"), "wait": [2.1, 2.4, 2.2, 6.5, 5.1, 5.8]})
    >>> assess(runs, fo.parse_region("wait <= 6"), by="site").verdicts.tolist()
    ['feasible', 'undecided']
    """
    method, dim = (
        Anytime(tolerance, scope=scope, bounds=bounds, constant=constant),
        body_of(region).dim,
    )
    report = reported_names(report, region)
    recorded = read_replications(
        data,
        outputs=region.names or dim,
        also=report,
        by=by,
        decimal=decimal,
        delimiter=delimiter,
        encoding=encoding,
        sheet=sheet,
        header=header,
    )
    run = new_run(checked_names(recorded.names), region, confidence, None, _NO_CAP, solver)
    judge = Judge(run, method, first_look=1 if sequential else None)
    run._absorb(Batch(run.systems, recorded.counts, recorded.rows[:, :dim]))
    reported = Moments(len(run.n), len(report)) if report else None
    if reported is not None:
        reported.add(Batch(run.systems, recorded.counts, recorded.rows[:, dim:]))
    list(judge.look(run.systems))

    more = np.where(run.n == 1, _FOR_A_FIRST_IDEA, 0)
    open_ = np.flatnonzero(~run.decided & (run.n > 1))
    more[open_] = judge.more(open_)
    result = summarise(
        run,
        method,
        outputs=recorded.outputs[:dim],
        reported=estimates(report, reported),
        seed=None,
        simulated=run.n.copy(),
        complete=True,
    )
    when = "however often you add rows and look" if sequential else "if you look only once"
    return replace(
        result,
        more=more * ~run.decided,
        guarantee=f"{claim(run, method)}, {when}: {HOW_EXACT}",
        notes=(*recorded.notes, *result.notes),
    )
