"""Turn users' numbers and matrices into arrays, or say what is wrong with them."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from feasopt._inputs.containers import HasUnits, familiar, key_text, refuse_units
from feasopt_solvers.errors import InputError, unknown
from feasopt_solvers.program import Array

EPS = float(np.finfo(float).eps)
# Numbers that differ by this share of their size, some fifty units in the last place, are equal.
ROUNDING = 1e-14
MAX_OUTPUTS = 1_000


def unmasked(value: Any) -> Array:
    """Return an array in which masked entries are NaN, and not whatever lay under the mask."""
    refuse_units(value)
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan)
    if isinstance(value, list | tuple) and not all(isinstance(v, float | int) for v in value):
        return np.array([unmasked(entry) for entry in value])
    try:
        array = np.asarray(value)
    except (RuntimeError, TypeError):
        # A tensor that requires gradients, or is on a GPU, gives its numbers only as a list.
        if not hasattr(value, "tolist"):
            raise
        array = np.asarray(value.tolist())
    for entry in array.flat if array.dtype == object else ():
        refuse_units(entry)
    return array


def numeric(name: str, value: Any, *, infinite: bool = False) -> Array:
    """Return ``value`` as floats, refusing text, NaN and (unless allowed) infinities."""
    try:
        array = unmasked(value)
        if array.dtype.kind in "UScmM":
            raise TypeError
        array = array.astype(float, copy=False)
    except HasUnits as error:
        raise InputError(f"{name} {error}.") from None
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a number or a regular array of numbers; got {value!r:.80}."
        ) from None
    if np.isnan(array).any() if infinite else not np.isfinite(array).all():
        raise InputError(f"{name} holds a NaN, None or infinite value. Give finite numbers.")
    return array


def whole(name: str, value: Any, least: int) -> int:
    """Return ``value`` as an integer of at least ``least``; ``1e4`` will do."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value < 2**62 and value == int(value)):
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def fraction(name: str, value: Any, example: float) -> float:
    """Return a number strictly between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as {example}; got {value!r}.")
    return float(value)


def within(name: str, value: Any, least: float, most: float) -> float:
    """Return a number in a closed range."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value <= most):
        raise InputError(f"{name} must be a number from {least} to {most}; got {value!r}.")
    return float(value)


def choice(name: str, value: Any, choices: Sequence[str] | Mapping[str, Any]) -> str:
    """Return one of a few allowed words."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(unknown(name, value, choices))
    return value


def by_name(name: str, value: Any, names: Sequence[str] | None) -> Any:
    """Put a mapping, Series or DataFrame of per-output values in the order of ``names``."""
    if not hasattr(value := familiar(value), "keys"):
        return value
    keys = list(value.keys())
    if not isinstance(value, Mapping) and (names is None or not labels_of(value)):
        return value
    if names is None:
        raise InputError(f"{name} is given by name, but the outputs have none. Add names=[...].")
    for output in names:
        if output not in keys:
            raise InputError(f"{name} lacks an output. {unknown('output', output, keys)}")
    return np.stack(np.broadcast_arrays(*(numeric(name, value[key]) for key in names)), axis=-1)


def labels_of(value: Any) -> list[str] | None:
    """Return the keys of a mapping or Series, or a DataFrame's columns, if they are text."""
    keys = list(value.keys()) if hasattr(value := familiar(value), "keys") else []
    if not keys or not all(isinstance(key, str) for key in keys):
        return None
    labels = [key_text(key) for key in keys]
    if twice := [label for label, times in Counter(labels).items() if times > 1]:
        raise InputError(f"The label {twice[0]!r} occurs twice. Give each output its own.")
    return labels


def square_by_name(name: str, value: Any, names: Sequence[str] | None) -> Any:
    """Put a DataFrame's rows and columns, such as a covariance's, in the order of ``names``."""
    value = familiar(value)
    if names is None or not hasattr(value, "columns") or not (labels := labels_of(value)):
        return value
    order = by_name(name, {label: j for j, label in enumerate(labels)}, names).astype(int)
    rows = value.loc[labels] if sorted(map(str, value.index)) == sorted(labels) else value
    return numeric(name, rows)[np.ix_(order, order)] if len(rows) == len(labels) else value


def points(name: str, value: Any, dim: int, names: Sequence[str] | None) -> tuple[Array, bool]:
    """Return a stack (r, m), and whether a single point was given."""
    array = numeric(name, by_name(name, value, names))
    if array.ndim > 2 or (array.shape[-1] if array.ndim else 1) != dim:
        raise InputError(
            f"{name} has shape {array.shape}, but the region has {dim} output(s). "
            f"Give one point of shape ({dim},) or a stack of shape (r, {dim})."
        )
    return array.reshape(-1, dim), array.ndim < 2


def spread(name: str, value: Any, shape: tuple[int, ...], *, signed: bool = False) -> Array:
    """Broadcast a scalar, one system's values or every system's to ``shape``."""
    array = numeric(name, value)
    if not signed and (array < 0).any():
        raise InputError(f"{name} cannot be negative.")
    if array.shape not in ((), shape[1:], shape, (1, *shape[1:])):
        raise InputError(
            f"{name} has shape {array.shape}; give a number, or shape {shape[1:]} or {shape}."
        )
    return np.broadcast_to(array, shape)


def correlation(matrix: Array) -> tuple[Array, Array]:
    """Split symmetric matrices into the roots of their diagonals and the equilibrated rest."""
    scale = np.sqrt(np.maximum(np.diagonal(matrix, axis1=-2, axis2=-1), 0.0))
    unit = np.where(scale > 0, scale, 1.0)
    return scale, matrix / unit[..., :, None] / unit[..., None, :]


def is_semidefinite(matrix: Array) -> bool:
    """Say whether matrices are symmetric and positive semidefinite, whatever their units."""
    scale, unit = correlation(matrix)
    return bool(
        not matrix[scale == 0].any()
        and np.abs(unit - np.swapaxes(unit, -1, -2)).max(initial=0.0) <= 1e-8
        and np.linalg.eigvalsh(unit).min(initial=0.0) >= -1e-10
    )


def covariance(name: str, value: Any, count: int, dim: int) -> Array:
    """Return valid covariance matrices, of shape (1, m, m) if shared and (r, m, m) if not."""
    array = numeric(name, value)
    if array.shape not in ((dim, dim), (1, dim, dim), (count, dim, dim)):
        raise InputError(
            f"{name} has shape {array.shape}; give shape {(dim, dim)} or {(count, dim, dim)}."
        )
    if not is_semidefinite(array):
        raise InputError(
            f"{name} is not a covariance matrix: it must be symmetric and positive semidefinite."
        )
    return array.reshape(-1, dim, dim)
