"""A program in any language, as a simulator."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Collection, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from feasopt._inputs.timespans import seconds_in
from feasopt._results.names import shown_value
from feasopt._simulation import outputs, programs
from feasopt._simulation.printed import outputs_in
from feasopt_solvers.errors import FeasoptWarning, InputError, SimulationError, unknown

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^\W\d]\w*)\}")
# A name with spaces or a format in its braces. It would reach the program as it stands.
_NEAR_MISS = re.compile(r"\{\s*(\w+)\s*(?:[:!][^{}]*)?\}")
_OURS = ("seed", "dir")
_OF_A_SHELL = ("|", "||", "&&", ";", ">", ">>", "<", "2>", "2>&1", "&")
# A message shows this many characters from the end of what the program printed.
_SHOWN = 1_500
Parse = Callable[[subprocess.CompletedProcess[str], Path], Any]
# The outputs that the run needs. A replication that lacks one has failed, and keeps its folder.
NEEDED: ContextVar[tuple[str, ...]] = ContextVar("NEEDED", default=())


class ProgramError(outputs.BadOutput, SimulationError):
    """A program failed, or its outputs could not be read."""


class Command:
    """A program that runs one replication. It may stand wherever a function ``f(rng, ...)`` may.

    It runs with no shell, in the folder that is current when the ``Command`` is made. Its outputs
    are read from standard output: the last JSON object, or lines of ``name=value`` or
    ``name: value``. Its wall time is the output ``seconds``, unless it prints its own.

    Parameters
    ----------
    command
        Text, which is split once as a shell would, or a list of arguments. ``{name}`` stands for a
        grid's parameter, ``{seed}`` for an integer below 2³¹ from the replication's stream, and
        ``{dir}`` for a fresh scratch folder. Each stays inside its argument. Write ``{{`` and
        ``}}`` for braces that could be taken for a placeholder's.
    timeout
        How long one replication may take, in seconds or as for ``time_limit``.
    parse
        ``parse(process, folder)`` returns the outputs instead. It is given the finished
        ``subprocess.CompletedProcess``, with its text, and the scratch folder as a ``Path``.

    Examples
    --------
    >>> import feasopt as fo, sys
    >>> code = "import random; random.seed({seed}); print('wait =', random.gauss(12/{tills}, 1))"
    >>> designs = fo.grid(Command([sys.executable, "-S", "-c", code]), tills=[1, 6])
    >>> fo.classify(designs, "wait <= 5", rng=1).feasible
    ['tills=6']
    """

    def __init__(
        self,
        command: str | Sequence[str | os.PathLike[str]],
        timeout: Any = None,
        parse: Parse | None = None,
    ) -> None:
        self._words, self._cwd, self._parse = _split(command), os.getcwd(), parse
        self._timeout = None if timeout is None else seconds_in("timeout", timeout)
        if not (parse is None or callable(parse)):
            raise InputError(f"parse must be a function parse(process, folder); got {parse!r:.80}.")
        self._wanted = {name for word in self._words for name in _PLACEHOLDER.findall(word) if name}
        if not any(_PLACEHOLDER.findall(self._words[0])):
            _find(self._words[0], self._cwd)

    def __call__(self, rng: np.random.Generator, /, **parameters: Any) -> Any:
        self._check_parameters(parameters, quiet=True)
        # It is drawn even if it is not used: a live measurement has no need of one.
        values = {"seed": int(rng.integers(2**31))} | parameters
        scratch = self._parse is not None or "dir" in self._wanted - parameters.keys()
        folder, kept = tempfile.mkdtemp(prefix="feasopt-") if scratch else None, False
        try:
            found = self._run(
                [_filled(word, {"dir": folder} | values) for word in self._words], folder
            )
            kept = isinstance(found, Printed) and not all(
                _usable(found, name) for name in NEEDED.get()
            )
            return found
        except ProgramError:
            kept = True
            raise
        finally:
            if folder is not None and not kept:
                shutil.rmtree(folder, ignore_errors=True)

    def __repr__(self) -> str:
        return f"Command({shlex.join(self._words)!r})"

    def _check_parameters(self, names: Collection[str], quiet: bool = False) -> None:
        for name in sorted(self._wanted - {*names, *_OURS}):
            raise InputError(
                f"{unknown('placeholder in the command', name, [*names, *_OURS])} Give its values "
                f"to fo.grid (--grid {name}=1,2,3); or if the braces are the program's own, double "
                "them."
            )
        for word in self._words:
            for match in _NEAR_MISS.finditer(_PLACEHOLDER.sub("{}", word)):
                if match[1] in (*names, *_OURS):
                    raise InputError(
                        f"The command has {match[0]}, but a placeholder takes no format or spaces. "
                        f"Write {{{match[1]}}}; or if the braces are the program's own, "
                        "double them."
                    )
        if not quiet and (unused := [name for name in names if name not in self._wanted]):
            message = f"The command has no {{{unused[0]}}}, so that parameter changes nothing."
            warnings.warn(message, FeasoptWarning, stacklevel=4)

    def _run(self, words: list[str], folder: str | None) -> Any:
        try:
            done, seconds, timed_out = programs.run(words, self._cwd, self._timeout, folder)
        except (OSError, ValueError) as error:
            raise ProgramError(f"{shlex.join(words)} could not be started: {error}") from None
        account = _account(done) + f". Its folder {folder} has been kept" * (folder is not None)
        if timed_out:
            raise ProgramError(f"it was stopped at its timeout of {self._timeout:g} s. {account}")
        if done.returncode:
            raise ProgramError(f"its program failed. {account}")
        try:
            found = (
                outputs_in(done.stdout)
                if self._parse is None
                else self._parse(done, Path(str(folder)))
            )
            found = outputs.as_record(found)
        except Exception as error:
            raise ProgramError(f"parse gave {error!r}. {account}") from error
        if not isinstance(found, dict):
            return found
        return Printed({"seconds": seconds} | found, account)


class Printed(dict[str, Any]):
    """A program's outputs, with an ``account`` of its run for any message about them."""

    def __init__(self, found: dict[str, Any], account: str) -> None:
        super().__init__(found)
        self.account = account


def _usable(found: dict[str, Any], name: str) -> bool:
    value = found.get(name, found.get(name.partition("[")[0]))
    return isinstance(value, float | list) and bool(np.isfinite(value).all())


def _account(done: subprocess.CompletedProcess[str]) -> str:
    def end_of(text: str) -> str:
        return f"ended:\n{text.strip()[-_SHOWN:]}\n" if text.strip() else "was empty. "

    return (
        f"The command was {shlex.join(done.args)}, and its exit code was {done.returncode}. Its "
        f"standard output {end_of(done.stdout[-_SHOWN // 3 :])}"
        f"Its standard error {end_of(done.stderr)}"
    ).rstrip(". \n")


def _split(command: Any) -> list[str]:
    try:
        if isinstance(command, str):
            # On Windows a backslash is part of a path.
            words = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
        else:
            listed = [command] if isinstance(command, os.PathLike) else command
            words = [
                str(word) if isinstance(word, int | float) else os.fspath(word) for word in listed
            ]
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot read the command {command!r:.200}: {error}.") from None
    if not words:
        raise InputError('Give a command, as in Command("./sim --tills {tills} --seed {seed}").')
    for word in (
        (w for w in command.split() if w in _OF_A_SHELL and w in words)
        if isinstance(command, str)
        else ()
    ):
        raise InputError(
            f"The command has {word}, but it runs with no shell. Put that in a script, or write "
            "sh -c '...'. If the program itself is to get it, give the command as a list."
        )
    return words


def _find(program: str, cwd: str) -> None:
    if shutil.which(program) is not None:
        return
    fix = "Check its name, and that it is on the PATH."
    if Path(cwd, program).is_file():
        runnable = os.access(Path(cwd, program), os.X_OK)
        fix = (
            f"Write ./{program}."
            if runnable
            else "Make it executable, or put its interpreter first."
        )
    raise InputError(f"The program {program!r} was not found, or cannot be run. {fix}")


def _filled(word: str, values: dict[str, Any]) -> str:
    def value(match: re.Match[str]) -> str:
        found = values[match[1]] if match[1] else match[0][0]
        return os.fspath(found) if isinstance(found, os.PathLike) else shown_value(found)

    return _PLACEHOLDER.sub(value, word)
