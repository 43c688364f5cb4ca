"""The page for each kind of result. Of many designs, it shows a few and counts the rest."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from feasopt import plots
from feasopt._procedures.protocol import FEASIBLE
from feasopt._report import wording
from feasopt._report.figures import Figure, drawn
from feasopt._report.page import Page, check_path
from feasopt._report.wording import designs, naming
from feasopt._results.limits import against_limits, that_matter
from feasopt._results.names import label, parameters_of, shown_value
from feasopt._results.report import Report
from feasopt._results.result import Result
from feasopt._results.selection import Selection
from feasopt._results.sweep import Sweep
from feasopt._results.tables import Table
from feasopt._results.threshold import Threshold
from feasopt.plots._limits import MOST_DRAWN, against_one
from feasopt_solvers.program import Array

# The most rows in the table, limits with a picture each, cells in a map, and points in a plot.
_ROWS, _LIMITS, _CELLS, _POINTS = 100, 6, 1_000, 1_000
# The headline names this many designs, so that it stays one sentence that can be read out.
_IN_HEADLINE = 3
_PLUS_MINUS = "In the table, ± is one standard error, and n is the number of replications."
_BARS = "Each bar is two standard errors to either side. It shows precision, and is not the test."


def write(result: Any, path: str | os.PathLike[str]) -> None:
    check_path(path)
    _PAGES[type(result)](result).write(path)


def _of_verdicts(result: Result) -> Page:
    count, passed, open_ = len(result.names), result.feasible, result.undecided
    if passed:
        meet = "meets" if len(passed) == 1 else "meet"
        named = f": {naming(passed)}" * (len(passed) <= _IN_HEADLINE)
        answer = f"{len(passed):,} of the {designs(count)} {meet} the requirements{named}."
    elif open_:
        answer = f"None of the {designs(count)} has yet been shown to meet the requirements."
    else:
        answer = f"None of the {designs(count)} meets the requirements."
    counts = f"Shown not to meet them: {len(result.infeasible):,}. Undecided: {len(open_):,}."
    first = [f"Undecided, for want of evidence either way: {naming(open_)}."] * bool(open_)
    they = [f"They are {naming(passed)}."] * (len(passed) > _IN_HEADLINE)
    ranked = that_matter(result)
    rows = np.sort(ranked[:_ROWS])
    rows = rows[np.argsort(result.verdicts[rows] == "infeasible", kind="stable")]
    return _page(
        result,
        "Which designs meet the requirements?",
        answer,
        _table(result._table(), rows),
        summary=[*they, counts, *wording.sureness(result)],
        asked=wording.asked(result, result.region),
        attention=wording.attention(result, first),
        figures=[*_map(result), *_against_limits(result), *_plane(result, ranked)],
    )


def _of_a_selection(found: Selection) -> Page:
    wanted = "a design that meets the requirements"
    if found.objective is not None:
        best = f"the {'greatest' if found.maximize else 'least'} {found.objective}"
        wanted = f"the design with {best}" + " of those that meet the requirements" * bool(
            found.region
        )
    first = []
    if found.status == "found":
        answer = f"Choose {label(found.best)}: it is {wanted}"
        answer += f", or within {found.within:g} of that." if found.within else "."
    elif found.status == "none feasible":
        answer = (
            "No design meets the requirements" + " with its tolerance to spare" * found._loose + "."
        )
    else:
        guess = "" if found.best_guess is None else f" The best guess is {label(found.best_guess)}."
        answer = f"It is not yet known which design is best.{guess}"
        first = [f"Among those still in contention: {naming(found.contenders)}."] * bool(
            found.contenders
        )
    margin = [f"A difference of {found.within:g} in {found.objective} does not matter."] * bool(
        found.within
    )
    ranked = found._foremost(_POINTS)
    scatter = drawn(
        found._only(ranked).plot,
        f"Each design's {found.objective or 'effort'}, against how well it meets the requirements. "
        "The star marks the answer or the best guess.",
    )
    sure = wording.sureness(found) * (found.status != "undecided")
    return _page(
        found,
        "Which design is best?",
        answer,
        _table(found._table(), found._foremost(_ROWS), "A role is not a verdict on that design."),
        summary=sure,
        asked=[f"Find {wanted}.", *wording.asked(found, found.region), *margin],
        attention=wording.attention(found, first),
        figures=[scatter, *(_against_limits(found) if found.region else ())],
    )


def _of_a_sweep(found: Sweep) -> Page:
    ladders, lines = found._ladders(), []
    for ladder, verdicts in ladders:
        met = (verdicts == FEASIBLE).sum(axis=1)
        ends = dict.fromkeys([0, len(ladder) - 1])
        lines.append(", and ".join(f"{met[k]:,} meet {ladder[k].requirement.label}" for k in ends))
    verdicts = found.verdicts
    open_ = np.flatnonzero((verdicts == "undecided").any(axis=1))
    first = [f"Some limit is undecided for {naming([found.names[i] for i in open_])}."] * bool(
        len(open_)
    )
    ranked = np.lexsort(
        (
            -(verdicts == "feasible").sum(axis=1),
            ~np.isin(np.arange(len(verdicts)), open_[: _ROWS // 2]),
        )
    )
    table, leading = found._table(), found._only(np.sort(ranked[:MOST_DRAWN]))
    description = (
        f"Which of {designs(len(leading.names))} still meet each limit as it tightens."
        + " These are the undecided, and those that meet the most." * (len(ranked) > MOST_DRAWN)
    )
    height, width = 2 + 0.16 * len(leading.names), max(6.8, 3 + 1.8 * len(ladders))
    return _page(
        found,
        "Which designs meet which limits?",
        f"Of {designs(len(found.names))}, {'; '.join(lines[:_LIMITS])}.",
        _table(
            table,
            np.sort(ranked[:_ROWS]),
            "Shown is the tightest limit that each meets; ? marks one that is not settled.",
            *table.sentences[1 : 1 + len(ladders)],
        ),
        summary=wording.sureness(found),
        asked=[
            *(
                f"{ladder[0].key} {ladder[0].relation} each of "
                + naming([f"{limit.written:.15g}" for limit in ladder])
                for ladder, _ in ladders
            ),
            *wording.asked(found, None),
        ],
        attention=wording.attention(found, first),
        figures=[drawn(leading.plot, description, height, width), *_against_limits(leading)],
    )


def _of_a_threshold(found: Threshold) -> Page:
    probes, name = found.probes, found.parameter
    guess = (
        []
        if found.estimate is None
        else [f"The best estimate of the change is {name}={shown_value(found.estimate)}."]
    )
    width = f", to within {found.within:g}" * bool(found.within)
    description = f"The quantity at each {name} tried, with the limit and the bracket. {_BARS}"
    page = _page(
        probes,
        f"At what {name} are the requirements just met?",
        found._answer(),
        _table(
            probes._table(),
            np.arange(len(probes.names))[:_ROWS],
            "A value that served only to aim the search is undecided.",
        ),
        summary=[*guess, *wording.sureness(probes)] * (found.status != "undecided"),
        asked=[
            f"Find the {name} at which this changes{width}.",
            *wording.asked(probes, probes.region),
        ],
        attention=wording.attention(probes),
        figures=[drawn(found.plot, description, 3.6, 8.0)] if probes.names else [],
    )
    return replace(
        page, assumptions=[*page.assumptions, f"Feasibility changes only once along {name}."]
    )


def _page(report: Report, title: str, answer: str, table: Table, **parts: Any) -> Page:
    assumptions, settings = wording.assumptions(report), wording.settings(report)
    return Page(
        title, answer, table, settings, guarantee=report.guarantee, assumptions=assumptions, **parts
    )


def _table(table: Table, rows: Array, *sentences: str) -> Table:
    rest = table.count - len(rows)
    left_out = [
        f"These are the {len(rows):,} designs that matter most. Another {rest:,} are left out."
    ]
    first = replace(table.columns[0], heading="design")
    return Table(
        [first, *table.columns[1:]],
        table.count,
        [*sentences, _PLUS_MINUS, *left_out * (rest > 0)],
        rows.tolist(),
    )


def _map(result: Result) -> Iterator[Figure]:
    if len(result.names) > _CELLS or not (columns := parameters_of(result.names)):
        return
    counts = [len({shown_value(value) for value in column}) for column in columns.values()]
    counts = [count for count in counts if count > 1]
    if (
        1 <= len(counts) <= 3
        and len(result.names) >= np.prod(counts) / 4
        and np.prod(counts[2:]) <= 16
    ):
        rows = 1 if len(counts) < 3 else -(-counts[2] // 4)
        height = 1.9 if len(counts) == 1 else 1.6 + 2.6 * rows
        description = (
            f"Each design's verdict, by its {' and '.join(columns)}: "
            f"{len(result.feasible):,} are feasible."
        )
        yield drawn(
            partial(plots.design_map, result), description, height, 8.0 + 2 * (len(counts) > 2)
        )


def _against_limits(report: Report) -> Iterator[Figure]:
    if not (report.n > 0).any():
        return
    for limit in against_limits(report)[:_LIMITS]:
        count = min(int(np.isfinite(limit.estimate.value).sum()), MOST_DRAWN)
        which = (
            "each design"
            if count == len(report.names)
            else f"the {designs(count)} that matter most"
        )
        description = f"The estimate of {limit.name} for {which}, against {limit.label}. {_BARS}"
        yield drawn(
            partial(against_one, report=report, limit=limit), description, 1.3 + 0.19 * count
        )


def _plane(result: Result, ranked: Array) -> Iterator[Figure]:
    """With two outputs, how they trade off. Otherwise this would add nothing to the others."""
    if len(result._estimates()) - len(result._reported) == 2 and result.n.any():
        some = result._only(np.sort(ranked[:MOST_DRAWN]))
        yield drawn(
            some.plot,
            f"The estimates of {designs(len(some.names))}, with the acceptable region.",
            4.6,
        )


_PAGES: dict[type, Callable[[Any], Page]] = {
    Result: _of_verdicts,
    Selection: _of_a_selection,
    Sweep: _of_a_sweep,
    Threshold: _of_a_threshold,
}
