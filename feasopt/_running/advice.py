"""Say what to write, when a keyword belongs somewhere else."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from feasopt_solvers.errors import InputError, unknown

P = ParamSpec("P")
T = TypeVar("T")
_OF_THE_METHOD = ("n0", "scope", "bounds", "step", "constant")
_SEEDS = ("seed", "random_state")


class UnknownKeyword(InputError, TypeError):
    """It is still the ``TypeError`` that Python would raise."""


def advising(function: Callable[P, T]) -> Callable[P, T]:
    parameters = list(inspect.signature(function).parameters)
    known = [name for name in parameters if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
        for key, value in keywords.items():
            if key not in known:
                raise UnknownKeyword(_advice(key, value, known))
            if key in parameters[: len(arguments)]:
                raise UnknownKeyword(
                    f"{key} was given twice, by position and by name. The first arguments are "
                    f"{', '.join(known[:3])}."
                )
        return function(*arguments, **keywords)

    return checked


def _advice(key: str, value: Any, known: list[str]) -> str:
    if key in _SEEDS and "rng" in known:
        return f"The seed is called rng here: write rng={value!r:.80}."
    if key in _OF_THE_METHOD and "method" in known:
        return f"{key} belongs to the method: write method=fo.Anytime({key}={value!r:.80})."
    return unknown("argument", key, known)
