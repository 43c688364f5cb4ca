"""The three forms of system."""

from __future__ import annotations

import inspect
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from feasopt._inputs import checks
from feasopt._inputs.containers import familiar
from feasopt._regions.frame import frame_around
from feasopt._regions.region import Region, positions_of
from feasopt._results.names import label
from feasopt._simulation import streams
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

MAX_SYSTEMS = 10_000_000


@dataclass(frozen=True, eq=False)
class Batched:
    """A system whose function ``f(rng, n)`` returns n replications at once.

    It returns an (n, m) array or a mapping of arrays. It is called on a fixed schedule of
    blocks, so its data do not depend on the method, and a few rows may be drawn ahead.
    ``mean`` is its true mean, if that is known, for ``compare``.
    """

    f: Callable[[np.random.Generator, int], Any]
    _: KW_ONLY
    mean: Any = None

    def __post_init__(self) -> None:
        if not accepts(self.f, 2, partly=True):
            raise InputError(f"Batched needs a function f(rng, n); got {self.f!r:.80}.")


class Normal:
    """r systems with normal outputs and known means, drawn all at once.

    Parameters
    ----------
    means
        Shape (r, m); or (r,) for one output. A DataFrame's labels name systems and outputs.
    sigma, cov
        Standard deviations (a number, (m,) or (r, m)), or a covariance ((m, m) or (r, m, m)).
        The default is unit variance.
    names
        The systems' names. By default, their positions.
    """

    def __init__(
        self,
        means: Any,
        sigma: ArrayLike | None = None,
        cov: ArrayLike | None = None,
        *,
        names: Sequence[Any] | None = None,
    ) -> None:
        means = familiar(means)
        self._outputs = checks.labels_of(means) if hasattr(means, "columns") else None
        if (
            names is None
            and hasattr(means, "iloc")
            and list(index := means.index) != [*range(len(index))]
        ):
            names = list(index)
        means = np.array(checks.numeric("means", means), ndmin=1)
        if means.ndim > 2 or not means.size:
            raise InputError(f"means has shape {means.shape}; give shape (r, m), a row a system.")
        self.means: Array = means.reshape(len(means), -1)
        self.means.flags.writeable = False
        if means.ndim == 1 and np.asarray(sigma).shape == means.shape:
            sigma = np.reshape(np.asarray(sigma), (-1, 1))
        sigma = 1.0 if sigma is None and cov is None else sigma
        self._axes = frame_around(self.means, sigma, cov, self._outputs).axes
        self._shared = bool((self._axes == self._axes[0]).all())
        self._axes = self._axes[:1].copy() if self._shared else self._axes.copy()
        self.names = range(len(means)) if names is None else checked_names(names)
        if len(self.names) != len(means):
            raise InputError(f"There are {len(self.names)} names for {len(means)} systems.")

    def __len__(self) -> int:
        return len(self.means)

    def __repr__(self) -> str:
        return f"<Normal: {len(self):,} systems, {self.means.shape[1]} outputs>"

    def _labelled(self, rows: Array) -> Any:
        return rows if self._outputs is None else dict(zip(self._outputs, rows.T, strict=True))

    def _columns(self, region: Region, report: Sequence[str] = ()) -> Any:
        """Return where the region's outputs, and those to report, are among these."""
        if self._outputs and (names := region._names_among(self._outputs)):
            places = {name: j for j, name in enumerate(self._outputs)}
            return checks.by_name("means", places, (*names, *report)).astype(int)
        if report:
            raise InputError(
                "report= needs outputs by name. Give Normal a DataFrame, and the region names."
            )
        if positions := positions_of(region.names or (), self.means.shape[1]):
            return positions
        if self.means.shape[1] != region.dim:
            raise InputError(
                f"The systems have {self.means.shape[1]} output(s), but the region has "
                f"{region.dim}. Give means the shape (systems, outputs)."
            )
        return slice(None)

    def _keys(self, seed: int, common: bool) -> Array:
        if common:
            return streams.counter_keys(seed, np.zeros(len(self), dtype=np.uint64))
        if isinstance(self.names, range):
            return streams.counter_keys(seed, np.arange(len(self)))
        return streams.counter_keys(seed, np.array([*map(streams.key_of, self.names)], np.uint64))

    def _draw(self, keys: Array, systems: Array, starts: Array, counts: Array) -> Array:
        def each_row(values: Array) -> Array:
            return np.repeat(np.ascontiguousarray(values.take(systems, axis=0).T), counts, axis=1)

        def column(axes: Array) -> Array:
            return axes[0][:, None] if self._shared else each_row(axes)

        z = streams.counter_normals(keys[systems], starts, counts, self.means.shape[1])
        if self._axes.ndim == 2:
            z *= column(self._axes)
        else:
            # Summed in a fixed order, so that a row does not depend on what is drawn with it.
            z = sum((column(self._axes[:, :, j]) * z[j] for j in range(len(z))), np.zeros(z.shape))
        z += each_row(self.means)
        return z.T


class Unlisted(Sequence[Any]):
    """Names that a search gives out as it goes. The first ``in_use`` places have one."""

    @property
    @abstractmethod
    def in_use(self) -> int: ...

    @abstractmethod
    def system(self, i: int) -> Any: ...


class Listable(Protocol):
    """A ``Space``."""

    def _as_systems(self) -> dict[str, Any]: ...


Systems = Normal | Listable | Mapping[Any, Any] | Iterable[Any]


def listed_if_need_be(systems: Any) -> Any:
    return systems._as_systems() if hasattr(systems, "_as_systems") else systems


def checked_names(names: Any) -> Sequence[Any]:
    if isinstance(names := listed_if_need_be(names), Unlisted):
        return names
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise InputError(f"names must be a list with a name for each system; got {names!r:.80}.")
    names = names if isinstance(names, range) else list(names)
    if not 0 < len(names) <= MAX_SYSTEMS:
        raise InputError(f"Give from 1 to {MAX_SYSTEMS:,} systems; got {len(names):,}.")
    if not isinstance(names, range) and len(set(map(label, names))) < len(names):
        raise InputError("Two systems have the same name, as text. Give each its own.")
    return names


def unpack(systems: Any) -> tuple[Sequence[Any], Normal | list[Any]]:
    """Return the systems' names, and the systems in order."""
    if isinstance(systems, Normal):
        return systems.names, systems
    systems = listed_if_need_be(systems)
    if isinstance(systems, str) or not isinstance(systems, Iterable):
        raise InputError(
            "systems must be a dict or a list of functions f(rng), or a Normal; "
            f"got {systems!r:.80}. For one system, write [system]."
        )
    named = dict(systems.items()) if hasattr(systems, "items") else None
    listed = list(systems if named is None else named.values())
    names = checked_names(range(len(listed)) if named is None else named)
    checked = set()
    for name, system in zip(names, listed, strict=True):
        # Reading a signature is slow, and a comprehension's lambdas all share one.
        function, count = (system.f, 2) if isinstance(system, Batched) else (system, 1)
        kind = id(getattr(function, "__code__", function)), count
        if not (kind in checked or accepts(function, count)):
            raise InputError(
                f"System {name!r} must be a function f(rng) that runs one replication, or "
                f"Batched(f) for f(rng, n); got {system!r:.80}. Bind other arguments with "
                "functools.partial, and pass a Normal on its own."
            )
        checked.add(kind)
        if hasattr(command := getattr(function, "func", function), "_check_parameters"):
            command._check_parameters(getattr(function, "keywords", ()), quiet=True)
    return names, listed


def accepts(function: Any, count: int, partly: bool = False) -> bool:
    """Tell whether it takes so many arguments; if ``partly``, with more for a grid to give."""
    try:
        signature = inspect.signature(function)
        (signature.bind_partial if partly else signature.bind)(*[None] * count)
    except ValueError:  # a built-in that has no signature
        return True
    except TypeError:
        return False
    return True


def as_a_dict(systems: Any) -> dict[Any, Any]:
    """Return systems other than a ``Normal`` by name, having checked them."""
    names, listed = unpack(systems)
    assert isinstance(listed, list)
    return dict(zip(names, listed, strict=True))
