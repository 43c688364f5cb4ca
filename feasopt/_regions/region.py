"""What every region can do, and the polyhedra."""

from __future__ import annotations

import copy
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NoReturn, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from feasopt._inputs import checks
from feasopt._inputs.containers import familiar, key_text
from feasopt._regions.body import Body
from feasopt._regions.constraints import Block, Rows
from feasopt._regions.interior import checked_body
from feasopt_solvers.console import printable
from feasopt_solvers.errors import InputError, RegionError, unknown
from feasopt_solvers.printing import format_sum
from feasopt_solvers.program import Array

_POSITION = re.compile(r"x\[(\d+)\]")
Limits = ArrayLike | Mapping[str, float] | None


class Meaning(Protocol):
    """What a region from text keeps of its text. The geometry only carries it along."""

    @classmethod
    def of_all(cls, regions: Sequence[Region]) -> Meaning: ...
    def completed(self, point: Any) -> Any: ...


class Region:
    """A closed convex set with an interior: the points where every constraint has g(x) ≤ 0.

    Make one with ``Box``, ``Polyhedron``, ``Ball``, ``Ellipsoid``, ``Quadratic``,
    ``Separable``, ``Convex``, ``parse_region``, ``from_cvxpy`` or ``from_pyomo``.
    ``a & b`` is the intersection, with outputs matched by name.
    """

    _body: Body
    _names: tuple[str, ...] | None
    # What an unnamed region's outputs are called in its source, in case the systems agree.
    _aliases: tuple[str, ...] = ()
    _meaning: Meaning | None = None

    def __init__(self) -> None:
        raise InputError("Region is a base class. Use Box, Ball, parse_region or another maker.")

    def _define(self, blocks: Sequence[Block], dim: int, names: Sequence[str] | None) -> None:
        self._names = output_names(names, dim)
        self._body = checked_body(blocks, dim)

    @property
    def dim(self) -> int:
        """The number of outputs, m."""
        return self._body.dim

    @property
    def names(self) -> tuple[str, ...] | None:
        """The outputs' names in order, or None."""
        return self._names

    @property
    def constraints(self) -> tuple[str, ...]:
        """A label for each constraint, in the order that ``values`` and tolerances use."""
        return tuple(self._body.labels[j] for j in self._firsts)

    def values(self, x: Any) -> Array:
        """Return every constraint's g at a point, or at a stack of points."""
        x = self._meaning.completed(x) if self._meaning else x
        stack, single = checks.points("x", x, self.dim, self._names_among(checks.labels_of(x)))
        values = np.maximum.reduceat(self._body.values(stack), self._firsts, axis=1)
        return values[0] if single else values

    def contains(self, x: Any) -> Any:
        """Say whether a point, or each point of a stack, is in the region or on its boundary."""
        inside = (self.values(x) <= 0).all(axis=-1)
        return inside if inside.ndim else bool(inside)

    def __and__(self, other: Region) -> Region:
        if not isinstance(other, Region):
            return NotImplemented
        if self.names and other.names:
            names = tuple(dict.fromkeys(self.names + other.names))
            both = self._blocks_among(names) + other._blocks_among(names)
            return region_of(both, len(names), names)._meaning_both(self, other)
        if self.dim != other.dim:
            raise RegionError(
                f"Regions of {self.dim} and {other.dim} outputs cannot be matched by position. "
                "Give both of them names=[...]."
            )
        both = self._body.blocks + other._body.blocks
        return region_of(both, self.dim, self.names or other.names)._meaning_both(self, other)

    def __or__(self, other: Region) -> NoReturn:
        raise RegionError(
            "A union of regions is not convex, so a | b cannot be a region. If either will do, "
            "classify on each in turn: a store lets the two runs share their replications."
        )

    def _with_rows(self, body: Body) -> Polyhedron:
        """Return a polyhedron of some of these rows, whose outputs mean what these do."""
        smaller = Polyhedron.__new__(Polyhedron)
        smaller._body, smaller._names = body, self.names
        smaller._meaning = self._meaning
        return smaller

    def _blocks_among(self, names: Sequence[str]) -> tuple[Block, ...]:
        """Return the constraints, over a longer list of outputs."""
        columns = np.array([names.index(name) for name in display_names(self.names, self.dim)])
        return tuple(block.embedded(columns, len(names)) for block in self._body.blocks)

    def _meaning_both(self, one: Region, other: Region) -> Region:
        """Have a new intersection mean what its parts do, and return it."""
        meaning = one._meaning or other._meaning
        self._meaning = meaning and meaning.of_all([one, other])
        return self

    def _copy(self) -> Self:
        return copy.copy(self)

    def __repr__(self) -> str:
        shown = [*self.constraints[:8], *["…"] * (len(self.constraints) > 8)]
        return printable(f"<{type(self).__name__}: {'; '.join(shown)}>")

    @property
    def _firsts(self) -> Array:
        """Where each of the user's constraints begins among the body's."""
        return np.flatnonzero(np.diff(self._body.stated, prepend=-1))

    def _names_among(self, labels: Iterable[str] | None) -> tuple[str, ...] | None:
        """Return the outputs' names; failing those, their source's, if all are among the labels."""
        known = self._aliases and set(self._aliases) <= set(labels or ())
        return self.names or (self._aliases if known else None)


class Polyhedron(Region):
    """The region ``A x ≤ b``. Each row is a constraint, with g = a·x - b.

    ``A`` may be sparse. A row whose limit is +inf is no constraint, and is left out.

    Examples
    --------
    >>> Polyhedron([[1, 1], [-1, 0]], [4, 0], names=["x", "y"])
    <Polyhedron: x + y <= 4; x >= 0>
    """

    def __init__(self, A: ArrayLike, b: ArrayLike, *, names: Sequence[str] | None = None) -> None:
        names = output_names(checks.labels_of(A) if names is None else names)
        A = A.toarray() if hasattr(A, "toarray") else A
        A = np.array(checks.numeric("A", checks.by_name("A", A, names)), ndmin=2)
        b = np.array(checks.numeric("b", b, infinite=True), ndmin=1)
        if A.ndim != 2 or b.shape != A.shape[:1]:
            raise RegionError(
                f"A has shape {A.shape} and b has shape {b.shape}. "
                "Give A one row, and b one entry, for each constraint."
            )
        if (b == -np.inf).any():
            raise RegionError("The region is empty: a limit in b is -inf. Give a number, or +inf.")
        A, b = A[b < np.inf], b[b < np.inf]
        self._define([labelled_rows(A, b, output_names(names, A.shape[1]))], A.shape[1], names)

    @property
    def A(self) -> Array:
        """The constraints' coefficients, one row each."""
        return self._body.rows.A.copy()

    @property
    def b(self) -> Array:
        """The constraints' right-hand sides."""
        return self._body.rows.b.copy()


class Box(Polyhedron):
    """Limits on single outputs: sequences, or mappings by name.

    None or an infinite value means no limit. Each finite limit is a constraint, but a
    tolerance is given per output.

    Examples
    --------
    >>> region = Box(lower={"cost": 100}, upper={"cost": 120, "stockout": 0.05})
    >>> region
    <Box: cost >= 100; cost <= 120; stockout <= 0.05>
    >>> region.contains({"stockout": 0.01, "cost": 110})
    True
    """

    def __init__(
        self, lower: Limits = None, upper: Limits = None, *, names: Sequence[str] | None = None
    ) -> None:
        lower, upper = familiar(lower), familiar(upper)
        if names is None:
            sides: list[Any] = [side for side in (lower, upper) if hasattr(side, "items")]
            keys = [key for side in sides for key, _ in side.items()]
            names = list(dict.fromkeys(keys)) or None
        names = output_names(names)
        low, high = _limits("lower", lower, -np.inf, names), _limits("upper", upper, np.inf, names)
        sizes = {len(side) for side in (low, high) if side.ndim} | (
            {len(names)} if names else set()
        )
        if len(sizes) > 1 or max(low.ndim, high.ndim) > 1:
            raise RegionError(
                "lower, upper and names must have one entry for each output, "
                f"but their lengths are {sorted(sizes)}."
            )
        dim = sizes.pop() if sizes else 1
        names = output_names(names, dim)
        b = np.column_stack([np.broadcast_to(side, dim) for side in (-low, high)]).ravel()
        if (b == -np.inf).any():
            raise RegionError("The region is empty: a lower limit is inf, or an upper one -inf.")
        A = np.kron(np.eye(dim), [[-1.0], [1.0]])[np.isfinite(b)] + 0.0
        self._define([labelled_rows(A, b[np.isfinite(b)] + 0.0, names)], dim, names)


def _limits(side: str, given: Any, absent: float, names: Sequence[str] | None) -> Array:
    if hasattr(given, "items"):
        for key in dict(given):
            if key not in (names or ()):
                raise RegionError(unknown(f"output in {side}", key, names or ()))
        given = [given.get(name) for name in names or ()]
    if isinstance(given, list | tuple):
        given = [absent if limit is None else limit for limit in given]
    return checks.numeric(side, absent if given is None else given, infinite=True)


def output_names(names: Any, dim: int | None = None) -> tuple[str, ...] | None:
    """Check the names of ``dim`` outputs."""
    if dim is not None and not 1 <= dim <= checks.MAX_OUTPUTS:
        raise RegionError(f"A region takes 1 to {checks.MAX_OUTPUTS:,} outputs; got {dim:,}.")
    if names is None:
        return None
    if isinstance(names, set | frozenset) or not isinstance(names, Iterable):
        raise RegionError(f"names must be a list, in the outputs' order; got {names!r:.200}.")
    names = (names,) if isinstance(names, str) else tuple(names)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise RegionError(f"Outputs' names must be distinct strings; got {names!r:.200}.")
    if dim is not None and len(names) != dim:
        raise RegionError(f"There are {len(names)} name(s) for {dim} output(s). Give one each.")
    return tuple(map(key_text, names))


def display_names(names: Sequence[str] | None, dim: int) -> tuple[str, ...]:
    return tuple(names) if names else tuple(f"x[{j}]" for j in range(dim))


def positions_of(names: Sequence[str], count: int | None = None) -> list[int] | None:
    """Return the positions that names such as ``x[1]`` stand for, if all do, among ``count``."""
    found = [_POSITION.fullmatch(name) for name in names]
    places = [int(match[1]) for match in found if match]
    fit = places and len(places) == len(names) and (count is None or max(places) < count)
    return places if fit else None


def labelled_rows(A: Array, b: Array, names: Sequence[str] | None) -> Rows:
    shown = np.array(display_names(names, A.shape[1]), dtype=object)
    labels = []
    for row, side in zip(A, b, strict=True):
        sign, relation = (-1, ">=") if row.any() and (row <= 0).all() else (1, "<=")
        left = format_sum(sign * row[row != 0], shown[row != 0])
        labels.append(f"{left} {relation} {sign * side + 0.0:.12g}")
    return Rows(tuple(labels), A, b)


def region_of(blocks: Sequence[Block], dim: int, names: Sequence[str] | None) -> Region:
    """Return the region of these blocks: a ``Polyhedron`` if all are linear."""
    if blocks and all(type(block) is Rows for block in blocks):
        region: Region = Polyhedron.__new__(Polyhedron)
        blocks = [Body(tuple(blocks), np.zeros(dim)).rows]
    elif blocks:
        region = Region.__new__(Region)
    else:
        raise RegionError("The region has no constraint. Give at least one.")
    region._define(blocks, dim, names)
    return region


def body_of(region: Any) -> Body:
    """Return a user's region as the oracles see it."""
    if not isinstance(region, Region):
        raise InputError(
            f'region must be a Region such as Box, or text such as "wait <= 6"; got {region!r:.80}.'
        )
    return region._body
