"""The command that lists the solver back ends."""

from __future__ import annotations

import json
from argparse import Namespace
from typing import Any

from feasopt._report import wording
from feasopt._report.page import Page
from feasopt._results.summarise import versions
from feasopt._results.tables import Column, Table
from feasopt_solvers import registry


def list_solvers(arguments: Namespace) -> None:
    rows: list[dict[str, Any]] = []
    usable = registry.usable()
    for name in dict.fromkeys([*registry.BUILT_IN, *usable]):
        able = sorted(usable[name].capabilities) if name in usable else []
        hint = registry.installation_hint(name)
        rows.append({"name": name, "installed": bool(able), "capabilities": able, "install": hint})
    if arguments.html:
        _page(rows).write(arguments.html)
    if arguments.json:
        print(json.dumps({"solvers": rows}))
        return
    print(f"{'auto':16}closed forms and batched NumPy, then scipy (the default)")
    for row in rows:
        print(f"{row['name']:16}{_state(row)}")
    print(
        "\nA solver that CVXPY or Pyomo can reach works as cvxpy:NAME or pyomo:NAME, listed or not."
    )


def _state(row: dict[str, Any]) -> str:
    return ", ".join(row["capabilities"]) or f"not installed: {row['install']}"


def _page(rows: list[dict[str, Any]]) -> Page:
    columns = [
        Column("solver", lambda i: rows[i]["name"], words=True),
        Column("what it can take", lambda i: _state(rows[i]), words=True),
    ]
    answer = f"{sum(row['installed'] for row in rows)} solver back ends are installed."
    settings = {"versions": wording.versions(versions("auto"))}
    return Page("Which solvers are there?", answer, Table(columns, len(rows), []), settings)
