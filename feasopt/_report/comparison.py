"""The page for a comparison of methods."""

from __future__ import annotations

import os
from functools import partial
from typing import Any

from feasopt._report import wording
from feasopt._report.figures import drawn
from feasopt._report.page import Page, check_path
from feasopt._results.summarise import versions
from feasopt._results.tables import Column, Table, estimate


def write(comparison: Any, path: str | os.PathLike[str]) -> None:
    check_path(path)
    summary, runs = comparison.summary, comparison.runs
    count, effort = runs["macrorep"].nunique(), summary["mean_replications"]
    measures = [name for name in summary if not name.endswith("_se")]

    def cell(method: Any, i: int) -> str:
        return estimate(*summary.loc[method, [measures[i], f"{measures[i]}_se"]])

    columns = [Column("measure", lambda i: measures[i].replace("_", " "), words=True)]
    columns += [Column(str(method), partial(cell, method)) for method in summary.index]
    answer = f"{effort.idxmin()} took the fewest replications: {effort.min():,.0f} on average."
    attention = ["The truth was not given, so the table says only how far the methods agree."]
    if "any_wrong" in summary:
        wrong = summary.loc[effort.idxmin(), "any_wrong"]
        answer, attention = f"{answer} It had a wrong verdict in {wrong:.1%} of its runs.", []
    settings = {
        "seed": str(comparison.seed),
        "runs of each": f"{count:,}",
        "replications": f"{runs['replications'].sum():,}",
        "time": f"{runs['seconds'].sum():,.1f} s",
        "versions": wording.versions(versions("auto")),
    }
    Page(
        "Which method does best?",
        answer,
        Table(
            columns,
            len(measures),
            ["Means ± standard errors. pcd is the share of runs that were all right."],
        ),
        settings,
        asked=[
            f"Compare {wording.naming(list(summary.index))}, over {count:,} runs on the same data."
        ],
        attention=attention,
        figures=[drawn(comparison.plot, "How right each method was, against its replications.")],
        guarantee="These are measurements on one problem, with their errors, and no guarantee.",
    ).write(path)
