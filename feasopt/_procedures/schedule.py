"""When to look at a system next, and whom a budget should go to. Any choice here is valid."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from feasopt._evidence.guards import PATIENCE
from feasopt._evidence.mixture import COUNTS, REMEMBERED
from feasopt._inputs import checks
from feasopt._procedures.protocol import Run, Steps
from feasopt_solvers.program import Array

# The next look comes when a verdict could first be due, given this many standard errors of luck.
_LUCK = 1.5
# Between looks n grows by at most half. The boundaries fall fast at first, so until n reaches
# twenty the steps are shorter still, in proportion.
_MOST_GROWTH, _BOUNDARIES_SETTLE = 0.5, 20
_LONGEST_STEP = 100
# A statistic is credited with this many standard errors, or a poor start would starve a system.
_OPTIMISM = 0.5
# Past this many standard errors, a statistic or a boundary is as good as infinite.
_FAR = 1e3
# A round of a search has at least this many replications, whatever the number of workers, which
# must not change the result. It keeps two, three, four or six of them evenly busy.
LEAST_ROUND = 12
_RANKS = np.searchsorted(COUNTS, np.arange(REMEMBERED), side="right")


@dataclass(frozen=True, eq=False)
class Progress:
    """How far some systems have come towards each of their verdicts.

    A verdict is due when its ``share``, (verdicts, systems), reaches one. Times the ``boundary``,
    a share is like a t statistic: it grows as √n, and has a standard error near one.
    """

    n: Array
    share: Array
    boundary: Array

    def as_t(self) -> tuple[Array, Array]:
        """Return the statistic of the nearer verdict, and the boundary that it must reach."""
        c = np.minimum(self.boundary, _FAR)
        return np.clip(self.share.max(axis=0), -_FAR, 1.0) * c, c


def until_decided(
    run: Run, look: Callable[[Array], Iterable[tuple[Array, Progress]]], n0: int, step: float
) -> Steps:
    """Sample every live system until its next look. ``look`` decides, and reports progress."""
    wait, need = np.zeros(len(run.n), dtype=np.int64), np.zeros(len(run.n))
    sampled = run.systems
    yield run.first_stage(n0)
    while True:
        for systems, progress in look(sampled[run.n[sampled] > 0]):
            wait[systems] = until_next_look(progress, step)
            if run._foreseeable < np.inf:
                need[systems] = np.maximum(likely_need(progress), wait[systems])
        if not len(live := run.live):
            return
        sampled = affordable(live, need[live], run._foreseeable)
        yield sampled, wait[sampled]


def until_next_look(progress: Progress, step: float) -> Array:
    """Solve for the steps d in which drift and luck, ``d·z/n + _LUCK·√(d/n)``, reach c from z."""
    n, (z, c) = progress.n, progress.as_t()
    root = 2 * (c - z) / (_LUCK + np.sqrt(_LUCK**2 + 4 * np.maximum(z, 0.0) * (c - z)))
    more = to_grow(n, root**2, 0.0)
    if not z.all():  # An output that has never varied is waiting for just this count.
        more = np.where((z == 0) & (n < PATIENCE), np.minimum(more, PATIENCE - n), more)
    return np.maximum(more, np.ceil(step * n).astype(np.int64))


def to_grow(n: Array, growth: Array | float, step: float) -> Array:
    """Return the replications that raise n by about this share, and by ``step`` at least."""
    growth = np.minimum(growth, _MOST_GROWTH * np.minimum(n / _BOUNDARIES_SETTLE, 1.0))
    more = _on_the_grid(n, (n * (1 + growth)).astype(np.int64)) - n
    return np.maximum(more, np.ceil(step * n).astype(np.int64)) if step else more


def worth_a_round(counts: Array) -> Array:
    """Raise a small request, so that a few workers can share it with little waiting."""
    if not 0 < (total := counts.sum()) < LEAST_ROUND:
        return counts
    return np.diff(np.cumsum(counts) * LEAST_ROUND // total, prepend=0)


def likely_need(progress: Progress) -> Array:
    """Return the further replications to the nearer verdict, if the statistic grows as √n."""
    z, c = progress.as_t()
    return progress.n * ((c / np.maximum(z + _OPTIMISM, 1 / _FAR)) ** 2 - 1)


def affordable(live: Array, need: Array, remaining: float) -> Array:
    """Return the systems nearest a verdict, as many as half of what is left will settle."""
    if need.sum() <= remaining / 2:
        return live
    order = np.argsort(need, kind="stable")
    return live[order[: max(1, (np.cumsum(need[order]) <= remaining / 2).sum())]]


def _on_the_grid(n: Array, wanted: Array) -> Array:
    """Return the last of ``COUNTS`` up to ``wanted``, but at least the first after n."""
    if wanted.max() < REMEMBERED:
        return COUNTS[np.maximum(_RANKS[wanted] - 1, _RANKS[n])]
    ranks = np.searchsorted(COUNTS, [wanted, n], side="right")
    return COUNTS[np.maximum(ranks[0] - 1, ranks[1])]


def check(n0: int, step: float) -> None:
    checks.whole("n0", n0, 2)
    checks.within("step", step, 0, _LONGEST_STEP)
