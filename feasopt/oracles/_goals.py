"""The three convex subproblems: how each is modelled, and how an answer to it is certified.

A lower bound comes from non-negative multipliers on valid cuts, and an upper bound from a point
that has been checked. Neither depends on what a solver says of itself.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from feasopt._inputs.checks import EPS
from feasopt._regions.body import Body, Cuts
from feasopt._regions.frame import Frame
from feasopt.models import _programs
from feasopt.oracles._simplex import minimise_last
from feasopt_solvers.least_distance import least_distance
from feasopt_solvers.program import Array, Program

Level = tuple[float, float] | None


class Goal(ABC):
    """A subproblem on a stack of frames."""

    @abstractmethod
    def model(self, G: Array, c: Array, curved: _programs.Curved, level: Level) -> Program:
        """Return one point's program."""

    @abstractmethod
    def relax(self, cuts: Cuts, active: Array | bool = True) -> tuple[Array, Array]:
        """Solve over the active cuts alone, in NumPy. Returns u and the multipliers."""

    @abstractmethod
    def bound(self, cuts: Cuts, weights: Array) -> Array:
        """Return the lower bound that any non-negative multipliers prove."""

    @abstractmethod
    def settle(self, body: Body, frame: Frame, u: Array) -> tuple[Array, Array]:
        """Move u until it is feasible. Returns the upper bound that it proves, and u."""

    @abstractmethod
    def within(self, target: float, cuts: Cuts, visited: Array) -> tuple[Array, Array]:
        """Return rows ``G u + c ≤ 0`` that any u with a value below the target must meet."""

    def level(self, cuts: Cuts) -> Level:
        """Return the offset and the unit in which one point's objective is about one."""
        return None

    def slack(self, cuts: Cuts, u: Array) -> Array:
        """Return how far each cut is from binding at u."""
        return -cuts.at(u)


@dataclass(frozen=True)
class Distance(Goal):
    """The least ‖u‖ over Γ, in the 2-norm (hyperplane) or the ∞-norm (rectangle)."""

    order: float

    def model(self, G: Array, c: Array, curved: _programs.Curved, level: Level) -> Program:
        write = _programs.nearest_point if self.order == 2 else _programs.least_rectangle
        return write(G, c, curved)

    def relax(self, cuts: Cuts, active: Array | bool = True) -> tuple[Array, Array]:
        G, c, norms = normalised(cuts.G, cuts.c)
        c = np.where(active, c, -np.inf)
        u, weights = np.zeros(G.shape[::2]), np.zeros(c.shape)
        # A violated row that no u can move is a proof by itself that Γ is out of reach.
        hopeless = (c > 0) & (cuts.norms == 0)
        u[hopeless.any(axis=1)], weights[hopeless] = np.nan, 1.0
        if (rest := ~hopeless.any(axis=1) & (c > 0).any(axis=1)).any():
            G, c = (G, c) if rest.all() else (G[rest], c[rest])
            u[rest], weights[rest] = (
                least_distance(G, c) if self.order == 2 else minimise_last(G, c, None)
            )
        return u, weights / norms

    def bound(self, cuts: Cuts, weights: Array) -> Array:
        normal = np.einsum("rk,rkm->rm", weights, cuts.G)
        size = np.linalg.norm(normal, 2 if self.order == 2 else 1, axis=1)
        size += np.einsum("rk,rk->r", weights, cuts.doubt + 4 * EPS * cuts.norms)
        gap = np.einsum("rk,rk->r", weights, cuts.c - cuts.error)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(gap > 0, gap / size, 0.0)

    def settle(self, body: Body, frame: Frame, u: Array) -> tuple[Array, Array]:
        start, u, upper = u, u.copy(), np.full(len(u), np.inf)
        live = np.flatnonzero(np.isfinite(u).all(axis=1))
        for attempt in range(6):
            x = frame[live].point(u[live])
            values = body.values(x)
            size = np.abs(x) + np.abs(frame.center[live])
            met = (values <= (0.0 if body.curved else body.rounding(size))).all(axis=1)
            upper[live[met]] = np.linalg.norm(u[live[met]], self.order, axis=1)
            if met.all():
                break
            # A Newton step onto the tangents, aimed a little inside and further each time.
            live, values, size = live[~met], values[~met], size[~met]
            cuts = body.tangents(frame[live], u[live])
            inward = (body.rounding(size, cuts.normals) + 1e-14 * cuts.norms) * 8.0**attempt
            values = np.where(np.isfinite(values), values, cuts.at(u[live]))
            inward = (inward + 0.01 * np.maximum(values, 0.0)) * (cuts.norms > 0)
            u[live] += least_distance(*normalised(cuts.G, values + inward)[:2])[0]
            live = live[np.isfinite(u[live]).all(axis=1)]
        if (stuck := np.isinf(upper) & np.isfinite(start).all(axis=1) & ~frame.singular).any():
            u[stuck] = _towards_anchor(body, frame[stuck], start[stuck])
            met = body.contains(frame[stuck].point(u[stuck]))
            upper[stuck] = np.where(met, np.linalg.norm(u[stuck], self.order, axis=1), np.inf)
        return upper, u

    def within(self, target: float, cuts: Cuts, visited: Array) -> tuple[Array, Array]:
        sides = visited if self.order == 2 else _programs.faces(visited.shape[1])
        sides = normalised(sides, np.zeros(len(sides)))[0]
        return np.vstack([cuts.G[0], sides]), np.append(cuts.c[0], np.full(len(sides), -target))


class Lowest(Goal):
    """The least over ``|u| ≤ 1`` of the largest g."""

    def model(self, G: Array, c: Array, curved: _programs.Curved, level: Level) -> Program:
        assert level is not None
        return _programs.lowest_value(G, c, curved, level)

    def relax(self, cuts: Cuts, active: Array | bool = True) -> tuple[Array, Array]:
        c, norms = np.where(active, cuts.c, -np.inf), cuts.norms
        least = c - np.abs(cuts.G).sum(axis=2)
        leading = (np.arange(len(c)), least.argmax(axis=1))
        unit = np.where(norms[leading] > 0, norms[leading], norms.max(axis=1))[:, None]
        unit[unit == 0] = 1.0
        size = np.maximum(norms, unit)
        u, weights = minimise_last(
            cuts.G / size[..., None], (c - least[leading][:, None]) / size, unit / size
        )
        return u, weights / size

    def bound(self, cuts: Cuts, weights: Array) -> Array:
        normal = np.einsum("rk,rkm->rm", weights, cuts.G)
        gap = np.einsum("rk,rk->r", weights, cuts.c - cuts.error - cuts.doubt)
        gap -= np.abs(normal).sum(axis=1)
        total = weights.sum(axis=1)
        return np.divide(gap, total, out=np.full(len(gap), -np.inf), where=total > 0)

    def settle(self, body: Body, frame: Frame, u: Array) -> tuple[Array, Array]:
        u = np.clip(np.nan_to_num(u), -1.0, 1.0)
        return body.values(frame.point(u)).max(axis=1), u

    def within(self, target: float, cuts: Cuts, visited: Array) -> tuple[Array, Array]:
        sides = _programs.faces(visited.shape[1])
        return np.vstack([cuts.G[0], sides]), np.append(cuts.c[0] - target, -np.ones(len(sides)))

    def level(self, cuts: Cuts) -> Level:
        weights = self.relax(cuts)[1]
        unit = weights[0] @ cuts.norms[0] / weights.sum() or cuts.norms.max() or 1.0
        return float(self.bound(cuts, weights)[0]), float(unit)

    def slack(self, cuts: Cuts, u: Array) -> Array:
        values = cuts.at(u)
        return (values - 1e-6 * cuts.norms).max(axis=1, keepdims=True) - values


def _towards_anchor(body: Body, frame: Frame, u: Array) -> Array:
    """Move u along the chord to the anchor as far as convexity says is enough, and a bit more."""
    sigma = frame.sigma[..., None]
    anchor = np.linalg.solve(frame.matrix / sigma, (body.anchor - frame.center)[..., None] / sigma)
    excess = np.clip(body.values(frame.point(u)), 1e-300, 1e300)
    share = (excess / (excess - body.values(body.anchor[None])))[:, body.uses.any(axis=1)]
    return u + np.minimum(2 * share.max(axis=1, keepdims=True) + 1e-12, 1) * (anchor[..., 0] - u)


def normalised(G: Array, c: Array) -> tuple[Array, Array, Array]:
    """Scale rows to length one, and return their lengths too. Zero rows are left alone."""
    norms = np.sqrt(np.einsum("...m,...m->...", G, G))
    norms[norms == 0] = 1.0
    return G / norms[..., None], c / norms, norms


HYPERPLANE, RECTANGLE, LOWEST = Distance(2), Distance(np.inf), Lowest()
