"""Layouts that are one tool's own."""

from __future__ import annotations

from collections.abc import Sequence

from feasopt._recorded.columns import Columns, count, fold, groups, text
from feasopt._recorded.table import Table
from feasopt._recorded.vocabulary import OMNET_RECORDS, is_a
from feasopt_solvers.program import Array

_OMNET_RESULTS = ("scalar", "statistic", "histogram", "vector")
_OMNET_ATTRIBUTES = ("configname", "repetition")


def is_omnet_records(table: Columns) -> bool:
    return all(map(table.has, OMNET_RECORDS))


def spread_omnet_records(table: Table) -> None:
    """In OMNeT++'s "CSV records" a run's settings are rows. Make them columns of its results."""
    run, kind, name, value = map(table.find, OMNET_RECORDS)
    settings: dict[str, dict[str, object]] = {}
    for row in table.rows:
        wanted = row[kind] == "itervar" or (
            row[kind] == "runattr" and row[name] in _OMNET_ATTRIBUTES
        )
        if wanted and not table.has(text(row[name])):
            settings.setdefault(text(row[name]), {})[text(row[run])] = row[value]
    table.header += settings
    table.rows = [
        (*row, *(by_run.get(text(row[run])) for by_run in settings.values())) for row in table.rows
    ]
    table.skip(
        (i for i, row in enumerate(table.rows) if row[kind] not in _OMNET_RESULTS),
        "the rows of settings and attributes",
    )


def note_netlogo_parameters(table: Columns, by: Sequence[int], system: Array) -> None:
    """BehaviorSpace numbers all runs in one series, so nothing else would show a missing ``by``."""
    header = [fold(name) for name in table.header]
    if "[run number]" in header and "[step]" in header:
        for j in range(header.index("[run number]") + 1, header.index("[step]")):
            if j in by or is_a(header[j], "seed"):
                continue
            if count(groups(system, table.coded(j).codes)) > count(system):
                table.notes.append(
                    f"Runs with different values of {table.header[j]!r} were pooled. If those are "
                    "different systems, add that column to by= (--by)."
                )
