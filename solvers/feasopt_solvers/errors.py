"""The one family of exceptions. It lives in the lowest layer so that every layer can raise it."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import Any


class FeasoptError(Exception):
    """Base of every error that feasopt raises on purpose.

    When a run was under way, ``result`` holds its partial ``Result``; otherwise it is None.
    """

    result: Any = None


class InputError(FeasoptError, ValueError):
    """An argument cannot be used. The message names the cause and the fix."""


class RegionError(InputError):
    """A region is empty, has no interior, is not convex, or is badly described."""


class DataError(InputError):
    """A file or table of recorded replications cannot be read without guessing."""


class SolverError(FeasoptError, RuntimeError):
    """A solver is missing, cannot take a model, or returned nothing usable."""


class Unsupported(SolverError):
    """A solver cannot take this kind of model, as opposed to failing on it."""


class SimulationError(FeasoptError, RuntimeError):
    """A system raised an exception, or returned something other than finite outputs."""


class StoreError(FeasoptError, RuntimeError):
    """A store cannot be opened or written. The file is left as it was."""


class FeasoptWarning(UserWarning):
    """Something looks wrong, but the work can go on."""


def unknown(kind: str, name: object, choices: Iterable[object]) -> str:
    """Word the message for an unknown name, with the nearest known one."""
    known = [str(choice) for choice in choices]
    folded = {choice.casefold(): choice for choice in known}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
    listed = ", ".join(map(repr, known[:12])) + (", …" if len(known) > 12 else "")
    return f"Unknown {kind} {name!r}.{hint} Choose from: {listed or 'nothing'}."
