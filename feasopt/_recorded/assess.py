"""Verdicts from replications that have already been run."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from feasopt._procedures.classifying.anytime import Anytime
from feasopt._recorded import judging
from feasopt._recorded.pairing import paired
from feasopt._recorded.reading import Recorded, read_replications
from feasopt._recorded.replications import Shaping
from feasopt._recorded.serial import serial_correlation
from feasopt._recorded.stored import read_store
from feasopt._regions.region import Region
from feasopt._requirements.derived import Derived
from feasopt._requirements.parsing import RegionLike, as_region
from feasopt._requirements.quantity import Quantity
from feasopt._requirements.reported import Reported
from feasopt._requirements.tolerances import Tolerance
from feasopt._results.reporter import Reporter
from feasopt._results.result import Result
from feasopt._results.selection import Selection
from feasopt._running.advice import advising
from feasopt._running.options import Options, new_run
from feasopt._running.questions import selecting
from feasopt._running.store import is_store
from feasopt._simulation.selector import Selector
from feasopt._simulation.systems import checked_names
from feasopt.oracles._solver import SolverLike
from feasopt_solvers.errors import DataError, InputError, SimulationError

_NO_CAP = 2**61


class _BadRecord(DataError, SimulationError):
    """Recorded values that break a bound or a ratio, as a simulator's might."""


@advising
def assess(
    data: Any,
    region: RegionLike | None = None,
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
    report: Sequence[str] | Mapping[str, str] | None = None,
    run: str | None = None,
    per_run: str | None = None,
    metric: str | Sequence[str] | None = None,
    value: str | None = None,
    batches: int | None = None,
    warmup: int = 0,
    baseline: Any = None,
    common: bool = False,
    across: str | Sequence[str] | Mapping[str, str] | None = None,
    minimize: Any = None,
    maximize: Any = None,
    within: float = 0,
) -> Any:
    """Classify systems from recorded replications, by ``Anytime``'s rule.

    The result's ``more`` estimates the further replications that each undecided system needs,
    if its mean and variance stay as they are. It is at most a billion.

    Parameters
    ----------
    data
        A pandas, polars or Arrow table, or the path of a store or of a file: CSV, TSV, xlsx, JSON
        or Parquet, which may be compressed.
    by
        The column or columns that say which system a row belongs to. None means one system.
    sequential
        False uses t and Hotelling quantiles, which hold for one look at the data. True uses the
        anytime boundaries, which still hold if you add rows and look again.
    tolerance, scope, bounds, constant
        As for ``Anytime``.
    report
        Columns or other quantities to estimate without limiting them, as in ``classify``.
    run, per_run
        For a table with a row for each step or event: the column that numbers the replications,
        if its name does not show it; and how each one's rows become one value, by ``"mean"``,
        ``"sum"``, ``"last"``, ``"max"`` or ``"min"``. ``"rows"`` takes each row as a replication.
    metric, value
        A long table's column or columns of metrics, and that of their values, if they are not
        found unaided.
    across
        For a table with a column for each run: their name, with ``*`` for the run's number, as in
        ``"run_*_s"``. For several outputs, a pattern for each, by name.
    batches, warmup
        For one long run: drop the first ``warmup`` rows, and take this many batch means.
    baseline, common
        The system that ``baseline(...)`` refers to, paired by replication number; and whether the
        systems were run on common random numbers.
    minimize, maximize, within
        As for ``select``. With an objective, the result is a ``Selection``, and ``region`` may be
        left out. With ``common``, the systems are compared run by run.
    decimal, delimiter, encoding, sheet, header
        Settle what a file leaves ambiguous.

    Examples
    --------
    >>> import feasopt as fo, pandas as pd
    >>> runs = pd.DataFrame({"site": list("AAABBB"), "wait": [2.1, 2.4, 2.2, 6.5, 5.1, 5.8]})
    >>> assess(runs, fo.parse_region("wait <= 6"), by="site").verdicts.tolist()
    ['feasible', 'undecided']
    """
    tests, objective = (
        Anytime(tolerance, scope=scope, bounds=bounds, constant=constant),
        (minimize, maximize, within),
    )
    selects = minimize is not None or maximize is not None
    if not selects and (region is None or within):
        raise InputError('Give requirements, or an objective such as minimize="cost" (--minimize).')
    # Only the outputs are wanted as yet: known costs must wait for the systems' names.
    simulated = isinstance(minimize if maximize is None else maximize, str | int)
    asked, region = (
        region,
        selecting([0], region, objective, tests)[1]
        if simulated or region is None
        else as_region(region),
    )
    selector = Selector(region, Reported.read(report, region))
    shaping = Shaping(per_run, batches, warmup)
    if isinstance(data, str | os.PathLike) and is_store(Path(data)):
        if shaping != Shaping() or across or by not in (None, "system", ["system"]):
            raise DataError(
                "A store knows its systems and replications. Give it no more than limits."
            )
        recorded, sequential = read_store(Path(data), selector), True
    else:
        read = partial(
            read_replications,
            data,
            by=by,
            run=run,
            metric=metric,
            value=value,
            across=across,
            shaping=shaping,
            decimal=decimal,
            delimiter=delimiter,
            encoding=encoding,
            sheet=sheet,
            header=header,
            numbered=common,
        )
        selector, recorded = _from_a_table(read, region, report)
    options = Options(confidence, None, _NO_CAP, solver, baseline=baseline)
    options = replace(options, common=common or recorded.common)
    state = new_run(checked_names(recorded.names), region, options, bool(selector.of_baseline))
    if state.baseline is not None:
        recorded = paired(recorded, state.baseline, selector.of_baseline)
    dependent = serial_correlation(recorded.counts, recorded.rows, recorded.outputs, bool(batches))
    state.explain(lambda *_: dependent)
    reporter = Reporter(selector.reported, len(state.n), selector.cloakroom)
    result: Result | Selection
    try:
        if selects:
            method = selecting(recorded.names, asked, objective, tests)[2]
            result = judging.selected(state, method, recorded, reporter, sequential)
        else:
            result = judging.classified(state, tests, recorded, reporter, sequential)
    except SimulationError as error:
        raise _BadRecord(str(error)) from None
    if dependent:
        only_if = "The rows look dependent, and what follows holds only if they are not."
        return replace(result, guarantee=f"{only_if} {result.guarantee}")
    return result


def _from_a_table(
    read: Callable[..., Recorded], region: Region, report: Any
) -> tuple[Selector, Recorded]:
    """Each thing to report is taken for a column's name if it can be, and else for a quantity."""
    names = []
    for text in (column.name for column in Reported.read(report, region).columns if column.whole):
        with suppress(DataError):
            _read_for(read, Selector(region, Reported((Quantity.of_output(text),), 1)))
            names.append(text)
    reported = replace(Reported.read(report, region, names), may_be_names=False)
    return _read_for(read, Selector(region, reported))


def _read_for(read: Callable[..., Recorded], selector: Selector) -> tuple[Selector, Recorded]:
    region, derived = selector.region, dict(selector.meaning.derived)
    also = [column.name for column in selector.reported.columns]
    if not selector.reported.plain:
        # Two quantities may take the same number, so each column gets a name of its own.
        also = [f"{name} (reported, {j + 1})" for j, name in enumerate(also)]
        for name, column in zip(also, selector.reported.columns, strict=True):
            derived[name] = column.derived or Derived.plain(column.name)
    return selector, read(
        outputs=region.names or region.dim,
        aliases=region._aliases,
        also=also,
        derived=derived,
        cloakroom=selector.cloakroom,
    )
