"""The command that lists the solver back ends."""

from __future__ import annotations

import json
from argparse import Namespace
from typing import Any

from feasopt_solvers import registry


def list_solvers(arguments: Namespace) -> None:
    rows: list[dict[str, Any]] = []
    usable = registry.usable()
    for name in dict.fromkeys([*registry.BUILT_IN, *usable]):
        able = sorted(usable[name].capabilities) if name in usable else []
        hint = registry.installation_hint(name)
        rows.append({"name": name, "installed": bool(able), "capabilities": able, "install": hint})
    if arguments.json:
        print(json.dumps({"solvers": rows}))
        return
    print(f"{'auto':16}closed forms and batched NumPy, then scipy (the default)")
    for row in rows:
        state = ", ".join(row["capabilities"]) or f"not installed: {row['install']}"
        print(f"{row['name']:16}{state}")
    print(
        "\nA solver that CVXPY or Pyomo can reach works as cvxpy:NAME or pyomo:NAME, listed or not."
    )
