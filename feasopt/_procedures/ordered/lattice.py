"""A space of designs that is never listed. A design gets a system when it is first wanted."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from feasopt._procedures.ordered.designs import Designs
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

Ranks = tuple[int, ...]
# A search tries at most this many designs. Those that have been tried are a few hundred bytes each.
MOST_TRIED = 20_000
# This many designs are drawn at random, to find far corners among and to check a cost on.
_DRAWN = 2_000
# A cost is checked along each parameter at this many values, or at all if there are fewer.
_CHECKED = 200
# A side condition that leaves out more than this many of the cheapest designs is given up on.
_MOST_PASSED_OVER = 2_000_000


class Lattice(Designs):
    """Every combination of some ranks that ``kept`` is true of."""

    def __init__(
        self,
        parameters: Mapping[str, bool],
        counts: Sequence[int],
        kept: Callable[[Ranks], bool] | None = None,
        room: int = MOST_TRIED,
    ) -> None:
        self.parameters, self.kept = parameters, kept
        self.count, self.size = 0, math.prod(counts)
        self.ranks = np.zeros((min(room, self.size + 1), len(counts) + 1), dtype=np.int64)
        self.top = np.append(np.array(counts) - 1, 0)

    def allows(self, ranks: Array) -> bool:
        return self.kept is None or self.kept(tuple(ranks[:-1].tolist()))

    def system_at(self, ranks: Array) -> int | None:
        key = ranks.tobytes()
        if key not in self._systems and self.count < len(self.ranks) and self.allows(ranks):
            self._systems[key], self.ranks[self.count] = self.count, ranks
            self.count += 1
        return self._systems.get(key)

    def some(self) -> Array:
        rng = np.random.default_rng(0)  # The same in every run, so that a seed repeats.
        corners = self.top * (rng.random((_DRAWN // 2, len(self.top))) < 0.5)
        drawn = np.vstack([corners, rng.integers(self.top + 1, size=(_DRAWN, len(self.top)))])
        found = np.array([ranks for ranks in np.unique(drawn, axis=0) if self.allows(ranks)])
        if not len(found):
            raise InputError(
                f"The space's where() kept none of {_DRAWN:,} designs drawn at random. Check it; "
                "or if it keeps so few, list them, as in fo.grid(f, [{...}, {...}])."
            )
        return found


class Ascent:
    """Finds the cheapest design of a lattice that has not been tried or struck out.

    The designs that are left are held as boxes, with each parameter turned so that the cost rises
    along it. So a box's cheapest design is its lowest corner. If that corner is struck out, the box
    is cut into the parts that lie outside what struck it.
    """

    def __init__(self, lattice: Lattice, cost: Callable[[Ranks], float]) -> None:
        self.lattice, self.cost, self._top = lattice, cost, lattice.top[:-1]
        self._turned = self._falling()
        self.restart()

    def restart(self) -> None:
        """Forget what was struck out."""
        low, self._passed_over = (0,) * len(self._top), 0
        self._boxes = [(self.cost(self._turn(low)), low, tuple(self._top.tolist()))]

    def next(self, struck: tuple[Array, Array], below: float) -> Array | None:
        """Return the ranks of the next design that costs less than ``below``.

        ``struck`` has the lowest and the highest ranks of the boxes that are ruled out.
        """
        first, last = (each[:, :-1] for each in struck)
        lows = np.where(self._turned, self._top - last, first)
        highs = np.where(self._turned, self._top - first, last)
        while self._boxes and self._boxes[0][0] < below:
            cost, low, high = heapq.heappop(self._boxes)
            holding = highs[((lows <= low) & (highs >= low)).all(axis=1)]
            if len(holding):
                covered = np.minimum(holding, high) - low + 1.0
                self._cut(cost, low, high, holding[covered.prod(axis=1).argmax()].tolist())
                continue
            self._cut(cost, low, high, low)
            if self.lattice.allows(ranks := np.append(self._turn(low), 0)):
                return ranks
            self._passed_over += 1
            if self._passed_over > _MOST_PASSED_OVER:
                raise InputError(
                    f"The space's where() has left out {_MOST_PASSED_OVER:,} of its cheapest "
                    "designs. Narrow the parameters' ranges, or restate them so that it keeps more."
                )
        return None

    def _cut(self, cost: float, low: Ranks, high: Ranks, gone: Sequence[int]) -> None:
        """Keep what is left of a box, without its corner from ``low`` up to ``gone``."""
        rest = list(high)
        for p, edge in enumerate(gone):
            if edge < high[p]:
                corner = (*low[:p], edge + 1, *low[p + 1 :])
                if (its_cost := self.cost(self._turn(corner))) < cost:
                    raise self._not_monotone(p)
                heapq.heappush(self._boxes, (its_cost, corner, tuple(rest)))
                rest[p] = edge

    def _turn(self, ranks: Ranks) -> Ranks:
        each = zip(ranks, self._top.tolist(), self._turned.tolist(), strict=True)
        return tuple(top - rank if turned else rank for rank, top, turned in each)

    def _falling(self) -> Array:
        """Return the parameters along which the cost falls, having checked that it goes one way."""
        falling = []
        for p in range(len(self._top)):
            changes = np.concatenate([np.diff(costs) for costs in self._along(p)])
            if (changes > 0).any() and (changes < 0).any():
                raise self._not_monotone(p)
            falling.append((changes < 0).any())
        return np.array(falling)

    def _along(self, p: int) -> Iterator[list[float]]:
        """Yield the costs along some whole lines of one parameter, and over some single steps."""
        rng, top = np.random.default_rng(p), self._top
        steps = np.unique(np.linspace(0, top[p], _CHECKED).astype(np.int64)).tolist()
        starts = rng.integers(top + 1, size=(_CHECKED, len(top)))
        lines = [(base, steps) for base in (0 * top, top // 2, top)]
        pairs = ((start, [start[p], min(start[p] + 1, top[p])]) for start in starts)
        for base, ranks in itertools.chain(lines, pairs):
            around = base.tolist()
            yield [self.cost((*around[:p], int(rank), *around[p + 1 :])) for rank in ranks]

    def _not_monotone(self, p: int) -> InputError:
        return InputError(
            f"The cost both rises and falls along {list(self.lattice.parameters)[p]}, so a space "
            "this large cannot be searched from its cheapest design up. Split it where the cost "
            "turns, or make it small enough to list."
        )
