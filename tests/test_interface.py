"""The public surface is a promise: it may grow, but what is listed must keep working."""

import dataclasses
import runpy
import subprocess
import sys
from pathlib import Path

from feasopt._cli import parser

API = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "build_api.py"))


def surface():
    for name, member in API["public"]():
        yield name + API["signature"](member)
        for key, attribute in API["attributes"](member):
            yield f"{name}.{key}{API['signature'](attribute)}"
        if dataclasses.is_dataclass(member):
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(member))
    for command, sub in parser.build()._subparsers._group_actions[0].choices.items():
        flags = [flag for action in sub._actions for flag in action.option_strings]
        yield from (f"feasopt {command} {flag}" for flag in flags)


def test_the_public_names_and_signatures_are_those_listed():
    listed = Path(__file__).with_name("interface.txt").read_text(encoding="utf-8").splitlines()
    assert sorted(surface()) == listed


def test_importing_and_a_default_run_load_no_heavy_library():
    code = "import sys, feasopt as fo; fo.classify(fo.Normal([1]), fo.Box(0)); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "feasopt" in loaded.split()
    assert not {"cvxpy", "pyomo", "pandas", "matplotlib", "scs", "loky"} & {*loaded.split()}
