"""Standardised coordinates around a stack of points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from feasopt._inputs import checks
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array


@dataclass(frozen=True, eq=False)
class Frame:
    """The coordinates u in which ``x = center + T u``, for each of r points.

    ``axes`` is T: either (r, m) standard deviations, for a diagonal T, or (r, m, m) with
    ``T Tᵀ`` the covariance. A zero column is a direction in which nothing varies.
    """

    center: Array
    axes: Array

    def __len__(self) -> int:
        return len(self.center)

    def __getitem__(self, index: Any) -> Frame:
        return Frame(self.center[index], self.axes[index])

    @property
    def diagonal(self) -> bool:
        return self.axes.ndim == 2

    @property
    def sigma(self) -> Array:
        """Each output's standard deviation."""
        return self.axes if self.diagonal else np.linalg.norm(self.axes, axis=2)

    @property
    def matrix(self) -> Array:
        """T as (r, m, m), diagonal or not."""
        return self.axes[:, None] * np.eye(self.axes.shape[1]) if self.diagonal else self.axes

    @property
    def singular(self) -> Array:
        lengths: Any = self.axes if self.diagonal else self.axes.any(axis=1)
        return ~lengths.all(axis=1)

    def step(self, u: Array) -> Array:
        """Return ``T u``."""
        return self.axes * u if self.diagonal else np.einsum("rij,rj->ri", self.axes, u)

    def point(self, u: Array) -> Array:
        return self.center + self.step(u)

    def pull(self, rows: Array) -> Array:
        """Return gradients in x, (k, m) or (r, k, m), as gradients in u."""
        return rows * self.axes[:, None, :] if self.diagonal else rows @ self.axes

    def scaled(self, factor: Array) -> Frame:
        """Stretch the axes, by one factor for each point (r,) or for each axis (r, m)."""
        factor = factor[:, None] if factor.ndim == 1 else factor
        return Frame(self.center, self.axes * (factor if self.diagonal else factor[:, None, :]))


def principal_axes(cov: Array, *, generous: bool = False) -> Array:
    """Return T with ``T Tᵀ = cov``, along the eigenvectors of the correlation matrix.

    The covariance's own eigenvectors would change with the outputs' units. Rounding the
    correlations first keeps the choice among tied eigenvectors free of the units too.
    Eigenvalues too small to tell from rounding become zero, or if ``generous``, are rounded up.
    """
    scale, unit = checks.correlation(cov)
    values, vectors = np.linalg.eigh(np.round(unit, 13))
    values = np.abs(values) + 1e-12 if generous else np.where(values > 1e-12, values, 0.0)
    return scale[..., :, None] * vectors * np.sqrt(values)[..., None, :]


def frame_around(
    center: Array, sigma: Any, cov: Any, names: Sequence[str] | None, label: str = "sigma"
) -> Frame:
    """Check a user's ``sigma`` or ``cov`` against a stack of points."""
    if (sigma is None) == (cov is None):
        raise InputError(f"Give either {label} (standard deviations) or cov: exactly one of them.")
    if cov is None:
        return Frame(
            center, checks.spread(label, checks.by_name(label, sigma, names), center.shape)
        )
    count, dim = center.shape
    matrices = checks.covariance("cov", checks.square_by_name("cov", cov, names), count, dim)
    if not (matrices * (1 - np.eye(dim))).any():
        return Frame(center, np.broadcast_to(checks.correlation(matrices)[0], center.shape))
    return Frame(center, np.broadcast_to(principal_axes(matrices), (count, dim, dim)))
