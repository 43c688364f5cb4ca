"""The public surface is a promise: it may grow, but what is listed must keep working."""

import dataclasses
import inspect
import re
import subprocess
import sys
from enum import EnumType
from pathlib import Path

import feasopt
from feasopt._cli import parser

# Users receive these, or subclass or look into them. Their constructors are not promised.
MADE_BY_US = {"Answer", "Batch", "Capability", "Comparison", "Hyperplane", "Method", "Probability"}
MADE_BY_US |= {"Region", "Result", "Run", "Selection", "Status", "Sweep", "Threshold"}


def public(module=feasopt):
    for name in (name for name in module.__all__ if name[0] != "_"):
        member = getattr(module, name)
        yield from (
            public(member) if inspect.ismodule(member) else [(f"{module.__name__}.{name}", member)]
        )


def attributes(cls):
    """Yield a class's values, or the methods and properties of its own and of a private base."""
    if isinstance(cls, EnumType):
        yield from ((entry.name, entry) for entry in cls)
        return
    owners = [cls, *(base for base in cls.__mro__ if base.__name__ == "Report")]
    for name, member in (item for owner in owners for item in vars(owner).items()):
        if name[0] != "_" and (isinstance(member, property) or inspect.isroutine(member)):
            yield name, getattr(cls, name)


def signature(member):
    """Return the parameters without their types; nothing for what is not called directly."""
    plain = member.__init__ if inspect.isclass(member) else member
    if not (inspect.isfunction(plain) or inspect.ismethod(plain)) or member.__name__ in MADE_BY_US:
        return ""
    parameters = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for parameter in inspect.signature(plain).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(parameters))


def surface():
    for name, member in public():
        yield name + signature(member)
        for key, attribute in attributes(member) if inspect.isclass(member) else ():
            yield f"{name}.{key}{signature(attribute)}"
        if dataclasses.is_dataclass(member):
            fields = (field.name for field in dataclasses.fields(member))
            yield from (f"{name}.{field}" for field in fields if field[0] != "_")
    for command, sub in parser.build()._subparsers._group_actions[0].choices.items():
        flags = [flag for action in sub._actions for flag in action.option_strings]
        yield from (f"feasopt {command} {flag}" for flag in flags)


def listed():
    return Path(__file__).with_name("interface.txt").read_text(encoding="utf-8").splitlines()


def extends(now, then):
    """A signature may gain optional parameters, after all those of their kind that it had."""
    now = re.sub(r"(, \w+=\w+)+, /", ", /", now) if "=None, /" not in then else now
    now = now.replace("region=None", "region") if "region=None" not in then else now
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
