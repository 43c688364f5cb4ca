"""A program as strict JSON, with every number exact. Infinities are written "inf" and "-inf"."""

from __future__ import annotations

import json
import math
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from feasopt_solvers.parts import Array, Cone, Conic, Parts

_FORMAT = "feasopt program 1"
_FUNCTIONS = ("objective", "nonlinear")
_KEYS = [part.name for part in fields(Parts) if part.name not in _FUNCTIONS]
_ARRAYS = ("c", "P", "A", "b", "A_eq", "b_eq", "lower", "upper", "start")


def text_of(program: Parts) -> str:
    """Write one part a line."""
    parts = {"format": _FORMAT} | {key: _plain(getattr(program, key)) for key in _KEYS}
    lines = (f'"{key}": {json.dumps(value, ensure_ascii=False)}' for key, value in parts.items())
    return "{\n  " + ",\n  ".join(lines) + "\n}\n"


def arguments_in(text: str) -> dict[str, Any]:
    """Return the arguments of ``Program``. Faults raise ValueError, TypeError or KeyError."""
    parts = json.loads(text)
    if not isinstance(parts, dict) or parts.pop("format", None) != _FORMAT:
        raise ValueError(f'it does not say "format": "{_FORMAT}".')
    if odd := parts.keys() ^ set(_KEYS):
        raise ValueError(f"the parts {sorted(odd)} are missing or unknown.")
    n = len(parts["variables"])
    parts |= {key: _numbers(parts[key]) for key in _ARRAYS if parts[key] is not None}
    parts["cones"] = [
        Cone(*_affine(cone, n), _numbers(cone["d"]).reshape(n), float(cone["e"]))
        for cone in parts["cones"]
    ]
    parts["conics"] = [_conic(cone, n) for cone in parts["conics"]]
    return parts


def _conic(cone: dict[str, Any], n: int) -> Conic:
    found = Conic(cone["kind"], *_affine(cone, n), float(cone["power"]))
    sizes = {"semidefinite": found.order**2, "exponential": 3, "power": 3}
    if sizes.get(found.kind) != len(found.f):
        raise ValueError(f"there is no {found.kind!r} cone of {len(found.f)} entries.")
    return found


def _affine(cone: dict[str, Any], n: int) -> tuple[Array, Array]:
    f = _numbers(cone["f"])
    return _numbers(cone["F"]).reshape(len(f), n), f


def _numbers(value: Any) -> Array:
    return np.array(value, dtype=float)


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {part.name: _plain(getattr(value, part.name)) for part in fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
