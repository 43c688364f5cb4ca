"""Designs from flags: a program, the values of its parameters, and their order."""

from __future__ import annotations

import math
import re
from argparse import Namespace
from typing import Any

from feasopt._cli import model
from feasopt._cli.methods import value_of
from feasopt._procedures.ordered.lattice import MOST_TRIED
from feasopt._results.names import AsTyped, shown_value
from feasopt._simulation.command import Command
from feasopt._simulation.grid import count_of, grid
from feasopt._simulation.space import Space
from feasopt_solvers.errors import InputError

_WHOLE_STEPS = re.compile(r"(-?\d+)\.\.(-?\d+)(?:\.\.([1-9]\d*))?")
_NUMBER = re.compile(r"[-+]?(0|[1-9]\d*)?(\.\d+)?([eE][-+]?\d+)?")
_ONE_SOURCE = "Give a model file, or a program with --command, as in --command './sim {seed}'"


def loaded(arguments: Namespace) -> model.Model:
    """Return the model file's systems, or those of ``--command`` or a function over ``--grid``."""
    levels = parameters(arguments.grid)
    if arguments.command_line is None and not levels:
        return model.load(_model_file(arguments))
    f, found = simulator(arguments)
    if not levels:
        return found.with_systems({"the command": f})
    if any(isinstance(values, tuple) for values in levels.values()):
        raise InputError("--grid takes values, as in tills=2,3,4 or tills=1..32, and no interval.")
    large = math.prod(map(count_of, levels.values())) > MOST_TRIED
    return found.with_systems((Space if large else grid)(f, **levels))


def simulator(arguments: Namespace) -> tuple[Any, model.Model]:
    """Return the one function or program that takes the parameters, and what goes with it."""
    if arguments.command_line is None:
        return model.load_function(_model_file(arguments))
    if arguments.model is not None:
        raise InputError(f"{_ONE_SOURCE}, but not both. Put the whole command in quotes.")
    return Command(arguments.command_line, arguments.timeout), model.Model(None, None, None, {}, {})


def parameters(texts: list[str] | None) -> dict[str, Any]:
    """Read each ``NAME=A,B,C``, ``NAME=FIRST..LAST[..STEP]``, or the interval ``NAME=LOW:HIGH``."""
    found: dict[str, Any] = {}
    for text in texts or ():
        name, _, listed = (part.strip() for part in text.partition("="))
        if (
            not (name.isidentifier() and listed)
            or name in found
            or ("=" in listed and "," in listed)
        ):
            raise InputError(
                f"Cannot read {text!r}. Give each parameter once, in a flag of its own, as in "
                "tills=2,3,4 or tills=1..32."
            )
        ends = [_typed(end) for end in listed.split(":")]
        if steps := _WHOLE_STEPS.fullmatch(listed):
            found[name] = range(int(steps[1]), int(steps[2]) + 1, int(steps[3] or 1))
        elif len(ends) == 2 and not any(isinstance(end, str) for end in ends):
            found[name] = tuple(ends)
        else:
            found[name] = [_typed(value.strip()) for value in listed.split(",")]
    return found


def monotone(texts: list[str] | None) -> dict[str, Any] | None:
    """Read each ``OUTPUT=SIGN`` or ``OUTPUT:PARAMETER=SIGN``."""
    found: dict[str, Any] = {}
    for text in (part for each in texts or () for part in re.split(r",(?![^()]*\))", each)):
        named, _, sign = text.rpartition("=")
        key, colon, parameter = (part.strip() for part in named.rpartition(":"))
        key = key if colon else parameter
        if not key or (key in found and not (colon and isinstance(found[key], dict))):
            raise InputError(
                f"Cannot read --monotone {text!r}. Write wait=-1 for every parameter, or else "
                "wait:tills=-1 for each."
            )
        found[key] = found.get(key, {}) | {parameter: value_of(sign)} if colon else value_of(sign)
    return found or None


def _model_file(arguments: Namespace) -> str:
    if arguments.model is None or arguments.timeout is not None:
        raise InputError(f"{_ONE_SOURCE}. Only a program takes --timeout.")
    return str(arguments.model)


def _typed(text: str) -> Any:
    """Only what is plainly a number becomes one, so that 007 reaches a program as it was typed."""
    if not (_NUMBER.fullmatch(text) and re.match(r"[-+]?\.?\d", text)):
        return text
    number = int(text) if text.lstrip("+-").isdigit() else float(text)
    return AsTyped(text) if isinstance(number, float) and shown_value(number) != text else number
