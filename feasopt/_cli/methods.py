"""Methods and their options, from text."""

from __future__ import annotations

import argparse
import dataclasses
import re
from typing import Any

from feasopt._inputs import checks
from feasopt._procedures.classifying.anytime import Anytime
from feasopt._procedures.papers.allocation import EqualAllocation
from feasopt._procedures.papers.batur_kim import BaturKim
from feasopt._procedures.papers.finite_budget import FiniteBudget
from feasopt._procedures.papers.large_deviations import LargeDeviations
from feasopt._procedures.papers.lee import FDP, RFDP
from feasopt._procedures.papers.two_stage import TwoStage
from feasopt._procedures.protocol import Method
from feasopt_solvers.errors import InputError

METHODS: dict[str, Any] = {
    "anytime": Anytime,
    "finite-budget": FiniteBudget,
    "two-stage": TwoStage,
    "batur-kim": BaturKim,
    "fdp": FDP,
    "rfdp": RFDP,
    "large-deviations": LargeDeviations,
    "equal-allocation": EqualAllocation,
}
OPTIONS = {
    "n0": "all but equal-allocation: the first stage",
    "scope": "anytime, batur-kim: hold the confidence for `all` systems together, or for `each`",
    "bounds": "anytime: outputs' range, LOW:HIGH or NAME=LOW:HIGH,...; write --bounds=-1:5",
    "step": "anytime: the least growth of n between looks; 1 doubles it, for few rounds",
    "constant": "anytime: the outputs that are deterministic, as NAME,NAME",
    "sigma": "finite-budget, two-stage: known standard deviations",
    "cov": "finite-budget, two-stage: `estimated` or `diagonal`",
    "spend_leftover": "finite-budget: use up the whole budget",
    "rule": "two-stage: hyperplanes, best-hyperplane, rectangles, rectangles-inside or exact",
    "sizing": "two-stage: bayes, fixed-mean or closed-form",
    "stages": "two-stage: the most stages",
    "prior_mean": "two-stage: the prior's means",
    "prior_sigma": "two-stage: the prior's standard deviations",
    "screening": "batur-kim: the error level of F_A's screen",
    "c": "fdp: the triangle's shape",
    "shrink": "rfdp: the factor on the tolerance in each round",
    "rates": "large-deviations: empirical, online or gaussian",
}
# The options that select and sweep share with anytime.
OF_THE_TESTS = ("n0", "bounds", "step", "constant")


def value_of(text: str) -> Any:
    """Read a number, ``5%``, a word, ``LOW:HIGH``, a list of those, or ``NAME=VALUE`` pairs."""
    parts = [part.strip() for part in re.split(r",(?![^()]*\))", text)]  # not within brackets
    if all("=" in part for part in parts):
        pairs = (part.rpartition("=") for part in parts)
        return {name.strip(" `"): value_of(value) for name, _, value in pairs}
    if len(parts) > 1:
        return [value_of(part) for part in parts]
    if ":" in text:
        return tuple(map(value_of, text.split(":")))
    try:
        number = float(parts[0].removesuffix("%")) / (100 if parts[0].endswith("%") else 1)
    except ValueError:
        return {"true": True, "false": False}.get(parts[0].lower(), parts[0])
    return int(number) if parts[0].isdigit() else number


def given_options(arguments: Any) -> dict[str, Any]:
    """Return the method options that were given as flags."""
    texts = {name: getattr(arguments, name, None) for name in OPTIONS}
    texts["tolerance"] = arguments.tolerance and ",".join(arguments.tolerance)
    return {name: value_of(text) for name, text in texts.items() if text is not None}


def make(
    specifications: list[str], flags: dict[str, Any], defaults: dict[str, Any]
) -> list[Method]:
    """Make methods from ``name:option=value,…``. A flag goes to those that have such an option."""
    methods, unused = [], set(flags)
    for specification in specifications:
        name, _, listed = specification.partition(":")
        kind = METHODS[checks.choice("method", name.lower().replace("_", "-"), METHODS)]
        fields = {field.name: field for field in dataclasses.fields(kind)}
        options = {key: value for key, value in (defaults | flags).items() if key in fields}
        unused -= fields.keys()
        for pair in filter(None, re.split(r",(?=[\w-]+=)", listed)):
            key, _, text = pair.partition("=")
            key = checks.choice(f"option of {name}", key.replace("-", "_"), fields)
            options[key] = value_of(text or "true")
        for key, field in fields.items():
            if field.default is dataclasses.MISSING and key not in options:
                raise InputError(f"The method {name} needs --{key}.")
        methods.append(kind(**options))
    for key in sorted(unused):
        able = [name for name, kind in METHODS.items() if key in kind.__dataclass_fields__]
        raise InputError(
            f"--{key.replace('_', '-')} has no meaning for {' or '.join(specifications)}. "
            f"Leave it out, or use --method {' or '.join(able)}."
        )
    return methods


def limits_of(texts: list[str] | None) -> dict[str, list[Any]] | None:
    """Read each ``NAME=A,B,…``."""
    found: dict[str, list[Any]] = {}
    for text in texts or ():
        name = ""
        for part in re.split(r",(?![^()]*\))", text):  # not within brackets
            named, _, value = part.rpartition("=")
            if not (name := named.strip() or name) or name.endswith(("<", ">")):
                raise InputError(f"Cannot read the limits {text!r}. Write them as wait=4,5,6.")
            found.setdefault(name, []).extend([value_of(value)] if value.strip() else [])
    return found or None


def whole_number(text: str) -> int:
    try:
        if (value := float(text.replace(",", ""))) == int(value):
            return int(value)
    except (ValueError, OverflowError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
