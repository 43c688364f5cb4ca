"""A back end that keeps the programs that pass through it."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

from feasopt_solvers.backend import Backend, Solution
from feasopt_solvers.errors import FeasoptWarning
from feasopt_solvers.program import Program
from feasopt_solvers.registry import get


class Recorder(Backend):
    """Pass each program on to ``solver``, and keep it in ``programs``, for ``feasopt.replay``.

    It has that solver's name, capabilities and settings, so it changes no answer. Like any named
    solver, it is sent the subproblems that the fast paths of ``solver="auto"`` would take.

    Examples
    --------
    >>> import feasopt as fo
    >>> recorder = Recorder("scs")
    >>> found = fo.oracles.touching_rectangle(fo.Box(upper=[0]), [[1], [2]], 1, solver=recorder)
    >>> len(recorder.programs)
    2
    """

    def __init__(self, solver: str | Backend) -> None:
        self._inner = inner = get(solver)
        super().__init__(
            time_limit=inner.time_limit, max_iterations=inner.max_iterations, options=inner.options
        )
        self.name, self.capabilities, self.polish = inner.name, inner.capabilities, inner.polish
        self._limits = inner._limits
        self.programs: list[Program] = []

    def build(self, program: Program) -> Callable[[], Solution]:
        """Keep the program, and let the solver translate it."""
        self.programs.append(program)
        return self._inner.build(program)

    def solve(self, program: Program) -> Solution:
        """Keep the program, and let the solver solve it."""
        self.programs.append(program)
        return self._inner.solve(program)

    def _with(self, **settings: Any) -> Backend:
        twin = Recorder(self._inner._with(**settings))
        twin.name, twin.polish, twin.programs = self.name, self.polish, self.programs
        return twin

    def __copy__(self) -> Backend:
        return self._with()

    def __getstate__(self) -> dict[str, Any]:
        warnings.warn(
            "A Recorder is being copied, as to a worker, and will not see the programs that its "
            "copy is given. To record a comparison of methods, use workers=1.",
            FeasoptWarning,
            stacklevel=2,
        )
        return vars(self)

    def __repr__(self) -> str:
        return f"<recorder of {self.name!r}, with {len(self.programs)} programs>"
