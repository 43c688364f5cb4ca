"""The public surface is a promise: it may grow, but what is listed must keep working."""

import dataclasses
import re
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
            yield from (
                f"{name}.{field.name}"
                for field in dataclasses.fields(member)
                if field.name[0] != "_"
            )
    for command, sub in parser.build()._subparsers._group_actions[0].choices.items():
        flags = [flag for action in sub._actions for flag in action.option_strings]
        yield from (f"feasopt {command} {flag}" for flag in flags)


def listed():
    return Path(__file__).with_name("interface.txt").read_text(encoding="utf-8").splitlines()


def extends(now, then):
    """A signature may gain optional parameters, after all those that it had."""
    added = now.removeprefix(then.removesuffix(")"))
    optional = re.fullmatch(r"(, \*)?((, )?(\w+=[^=]+|\*\*\w+))*\)", added)
    return now == then or (then.endswith(")") and added != now and optional)


def test_everything_public_is_listed():
    assert not set(surface()) - set(listed())


def test_everything_listed_still_works():
    today = {line.partition("(")[0]: line for line in surface()}
    assert not [line for line in listed() if not extends(today[line.partition("(")[0]], line)]


def test_importing_and_a_default_run_load_no_heavy_library():
    code = "import sys, feasopt as fo; fo.classify(fo.Normal([1]), fo.Box(0)); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "feasopt" in loaded.split()
    assert not {"cvxpy", "pyomo", "pandas", "matplotlib", "scs", "loky"} & {*loaded.split()}
