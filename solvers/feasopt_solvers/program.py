"""An optimisation problem as plain, immutable, solver-neutral data."""

from __future__ import annotations

import os
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feasopt_solvers.console import printable
from feasopt_solvers.errors import InputError, Unsupported, unknown
from feasopt_solvers.forms import cvxpy, json, lowering, pyomo
from feasopt_solvers.forms.reach import FORMS, NO_FORM, SUFFIXES, obstacles_to
from feasopt_solvers.parts import CONIC, Array, Capability, Cone, Conic, Function, Parts
from feasopt_solvers.printing import format_program

__all__ = ["CONIC", "Array", "Capability", "Cone", "Conic", "Function", "Program"]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Program(Parts):
    """Minimise (or maximise) ``constant + c·x + ½ xᵀP x + objective(x)``.

    Subject to ``A x ≤ b``, ``A_eq x = b_eq``, ``lower ≤ x ≤ upper``, every cone and conic, ``h(x) ≤
    0`` for every ``h`` in ``nonlinear``, and ``x ∈ {0, 1}`` if ``binary``. Parts left out are
    stored as empty arrays, infinite bounds or None. ``start`` is a hint for local solvers. Matrices
    may be sparse, and a limit in ``b`` may be +inf.

    A model from ``feasopt.models`` is written in units of ``scale`` standard deviations, which its
    name calls k. ``unit`` is what one unit of a level s adds to a constraint's g.

    Examples
    --------
    >>> print(Program(["x", "y"], c=[1, 2], A=[[-1, -1]], b=[-1], lower=0, name="diet"))
    diet
      minimise    x + 2 y
      subject to  -x - y ≤ -1
                  0 ≤ x
                  0 ≤ y
    """

    def __init__(
        self,
        variables: list[str] | tuple[str, ...],
        *,
        c: ArrayLike = 0.0,
        P: ArrayLike | None = None,
        objective: Function | None = None,
        constant: float = 0.0,
        maximize: bool = False,
        A: ArrayLike = (),
        b: ArrayLike = (),
        A_eq: ArrayLike = (),
        b_eq: ArrayLike = (),
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        cones: list[Cone] | tuple[Cone, ...] = (),
        nonlinear: list[Function] | tuple[Function, ...] = (),
        binary: bool = False,
        start: ArrayLike | None = None,
        name: str = "program",
        conics: list[Conic] | tuple[Conic, ...] = (),
        scale: float = 1.0,
        unit: float = 1.0,
    ) -> None:
        n, k, k_eq = len(variables), np.size(b), np.size(b_eq)
        vars(self).update(
            variables=tuple(variables),
            c=_frozen("c", c, n),
            P=None if P is None else _symmetric(_frozen("P", P, n, n)),
            objective=objective,
            constant=float(constant),
            maximize=maximize,
            A=_frozen("A", A, k, n),
            b=_frozen("b", b, k),
            A_eq=_frozen("A_eq", A_eq, k_eq, n),
            b_eq=_frozen("b_eq", b_eq, k_eq),
            lower=_frozen("lower", lower, n),
            upper=_frozen("upper", upper, n),
            cones=tuple(cones),
            nonlinear=tuple(nonlinear),
            binary=binary,
            start=None if start is None else _frozen("start", start, n),
            name=name,
            conics=tuple(conics),
            scale=scale,
            unit=unit,
        )

    def _with(self, **changes: Any) -> Program:
        return Program(**({part.name: getattr(self, part.name) for part in fields(self)} | changes))

    def value(self, x: Array) -> float:
        """Return the objective at ``x``."""
        total = self.constant + self.c @ x
        if self.P is not None:
            total += x @ self.P @ x / 2
        if self.objective is not None:
            total += self.objective.value(x)
        return float(total)

    def violation(self, x: Array) -> float:
        """Return the largest amount by which ``x`` breaks a constraint."""
        parts = [
            self.A @ x - self.b,
            np.abs(self.A_eq @ x - self.b_eq),
            self.lower - x,
            x - self.upper,
            np.array([np.linalg.norm(k.F @ x + k.f) - k.d @ x - k.e for k in self.cones]),
            np.array([cone.violation(x) for cone in self.conics]),
            np.array([h.value(x) for h in self.nonlinear]),
            np.abs(x * (1 - x)) * self.binary,
        ]
        return float(np.concatenate(parts).max(initial=0.0))

    def lacks(self, capabilities: frozenset[Capability]) -> list[str]:
        """Name the parts of this program that a back end with these capabilities cannot take.

        A function that CVXPY can write is taken by any back end that has the cones for it.
        """
        foreign = not self._is_read_by(capabilities)
        if foreign and self._in_cones is not None:
            return self._in_cones.lacks(capabilities)
        needs = {
            "binary variables": self.binary and Capability.BINARY not in capabilities,
            "a quadratic objective": self.P is not None
            and Capability.QUADRATIC not in capabilities,
            "an objective that is not convex": not self.binary
            and capabilities.isdisjoint([Capability.CALLABLE, Capability.PYOMO])
            and self._wrong_curvature,
            "second-order cones": self.cones and Capability.CONE not in capabilities,
            "nonlinear functions": foreign,
        }
        needs |= {f"{cone.kind} cones": cone.kind not in capabilities for cone in self.conics}
        return [part for part, missing in needs.items() if missing]

    def to_pyomo(self) -> Any:
        """Return a new ``ConcreteModel`` whose optimum is this program's.

        Its parts are ``x``, indexed by the variables' names, ``objective``, ``rows``,
        ``equations``, ``nonlinear`` and a block of ``cones``. It cannot hold ``conics``.

        Examples
        --------
        >>> model = Program(["a", "b"], c=[1, 2], A=[[-1, -1]], b=[-1], lower=0).to_pyomo()
        >>> print(model.objective.expr)
        x[a] + 2.0*x[b]
        """
        self._insist_on("to_pyomo()")
        return pyomo.model_of(self._without_free_rows())

    def to_cvxpy(self) -> Any:
        """Return a new CVXPY ``Problem`` whose optimum is this program's.

        Its ``var_dict`` has a scalar variable for each name, and the rows are its first constraint.

        Examples
        --------
        >>> problem = Program(["a", "b"], c=[1, 2], A=[[-1, -1]], b=[-1], lower=0).to_cvxpy()
        >>> print(f"{problem.solve():.3f} {problem.var_dict['a'].value:.3f}")
        1.000 1.000
        """
        self._insist_on("to_cvxpy()")
        return cvxpy.problem_of(self._without_free_rows())

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write a file, in the format that its suffix names: .lp, .mps, .nl or .json.

        An .nl file has its names beside it, in a .row and a .col file. Only .json keeps every
        part as it is, and ``Program.read`` reads it back.
        """
        file = Path(path)
        if (suffix := file.suffix.lower()) not in SUFFIXES:
            raise InputError(unknown("suffix", suffix, SUFFIXES))
        self._insist_on(suffix)
        try:
            if suffix == ".json":
                file.write_text(json.text_of(self), encoding="utf-8")
            else:
                pyomo.write(self._without_free_rows(), file)
        except OSError as error:
            raise InputError(f"{file} cannot be written: {error.strerror}.") from error

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Program:
        """Read a .json file that ``write`` made."""
        try:
            return cls(**json.arguments_in(Path(path).read_text(encoding="utf-8")))
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from error
        except (ValueError, TypeError, KeyError) as error:
            raise InputError(
                f"{path} is not a program that Program.write made as .json: {error}"
            ) from error

    def _insist_on(self, form: str) -> None:
        obstacles = {name: obstacles_to(name, self) for name in FORMS}
        if obstacles[form]:
            able = ", ".join(name for name in FORMS if not obstacles[name])
            raise Unsupported(
                f"{form} cannot hold {' or '.join(obstacles[form])}, which {self.name!r} has. "
                + (f"Forms that can: {able}." if able else NO_FORM)
            )

    def _without_free_rows(self) -> Program:
        if not (self.b > -np.inf).all():
            raise InputError(
                f"A limit in b of {self.name!r} is NaN or -inf. Give a number, or +inf."
            )
        finite = np.isfinite(self.b)
        return self if finite.all() else self._with(A=self.A[finite], b=self.b[finite])

    def _is_read_by(self, capabilities: frozenset[Capability]) -> bool:
        """Tell whether a back end can take every nonlinear function as it stands."""
        return all(capabilities & {Capability.CALLABLE, *h.native} for h in self._functions)

    @cached_property
    def _in_cones(self) -> Program | None:
        """The same program with cones and further variables for its functions, if CVXPY can."""
        changes = lowering.in_cones(self)
        return None if changes is None else self._with(**changes)

    def __str__(self) -> str:
        return printable(format_program(self))

    __repr__ = __str__


def _frozen(name: str, value: ArrayLike, *shape: int) -> Array:
    array = np.empty(shape)
    value = value.toarray() if hasattr(value, "toarray") else value
    if array.size or np.size(value):
        try:
            array[...] = value
        except ValueError:
            raise InputError(
                f"{name} has shape {np.shape(value)}, but this program needs {shape}."
            ) from None
    array.flags.writeable = False
    return array


def _symmetric(P: Array) -> Array:
    """Some solvers read one triangle, so the two must agree. The objective is unchanged."""
    return P if (P == P.T).all() else _frozen("P", (P + P.T) / 2, *P.shape)
