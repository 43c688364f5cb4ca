"""The replications at hand, in the inbox and the store, on their way to the loop."""

from __future__ import annotations

import numpy as np

from feasopt._results.names import label
from feasopt._running.inbox import Inbox, consecutive
from feasopt._running.loop import Loop
from feasopt._running.pairing import Pairing
from feasopt._running.store import Store
from feasopt._simulation import outputs
from feasopt._simulation.selector import Selector
from feasopt_solvers.errors import SimulationError
from feasopt_solvers.program import Array


class Supply:
    """``simulated`` counts each system's replications that have come in, used or not."""

    def __init__(self, loop: Loop, selector: Selector, store: Store | None) -> None:
        self.loop, self.run, self.selector, self.store = loop, loop.run, selector, store
        base = self.run.baseline
        self.pairing = None if base is None else Pairing(base, selector.of_baseline)
        self.inbox, self.simulated = Inbox(), np.zeros(len(self.run.n), dtype=np.int64)
        self._from_store: list[tuple[int, Array]] = []

    def targets(self) -> Array:
        """Return the count that each system must reach. The baseline must keep up with them all."""
        if self.pairing is None:
            return self.loop.targets
        targets = self.loop.targets.copy()
        targets[self.pairing.system] = targets.max()
        return targets

    def used(self, i: int) -> int:
        """Return how many of a system's replications have been taken, by the run or for pairing."""
        paired = self.pairing.n if self.pairing and i == self.pairing.system else 0
        return max(int(self.run.n[i]), paired)

    def reused(self) -> int:
        return sum(int((numbers < self.used(i)).sum()) for i, numbers in self._from_store)

    def gaps(self, i: int, end: int) -> list[tuple[int, int]]:
        """Return the ranges that a system lacks below ``end``, having looked in the store."""
        gaps = self.inbox.gaps(i, self.used(i), int(end))
        if self.store is None or self.store.closed or not gaps:
            return gaps
        name = label(self.run.names[i])
        stored = [found for gap in gaps for found in self.store.read(name, *gap)]
        if not stored:
            return gaps
        numbers = np.array([j for j, _ in stored])
        rows = np.array([self.select(i, j, record, stored=True) for j, record in stored])
        self.receive_numbered(i, numbers, rows)
        self._from_store.append((i, numbers))
        return self.inbox.gaps(i, self.used(i), int(end))

    def select(self, i: int, j: int, record: outputs.Record, stored: bool = False) -> list[float]:
        try:
            return self.selector.row(record)
        except outputs.BadOutput as problem:
            advice = ". That replication is from the store; for new outputs, use a new one"
            raise self.bad(i, j, self.hint(i, problem) or f"{problem}{advice * stored}") from None

    def hint(self, i: int, problem: object) -> str:
        """Say what to do if the output that is missing is one of a grid's parameters."""
        parameters = getattr(self.run.names[i], "parameters", ())
        if not isinstance(problem, outputs.MissingOutput) or problem.name not in parameters:
            return ""
        return (
            f"{problem.name!r} is a parameter of the grid, and not an output. Have the simulator "
            f"return it; or for a known cost, write minimize=lambda {problem.name}: {problem.name}"
        )

    def bad(self, i: int, j: int, problem: object) -> SimulationError:
        return SimulationError(f"System {self.run.names[i]!r}, replication {j}: {problem}.")

    def receive(self, i: int, first: int, rows: Array) -> None:
        self.inbox.put(i, first, rows)
        self.simulated[i] = max(self.simulated[i], first + len(rows))

    def receive_numbered(self, i: int, numbers: Array, rows: Array) -> None:
        for run in consecutive(numbers):
            self.receive(i, int(numbers[run[0]]), rows[run])

    def keep(self, name: str, numbers: Array, records: list[outputs.Record]) -> None:
        """Put told replications on disk. A finished study takes its store back just for that."""
        if self.store is None:
            return
        late = self.store.closed
        store = (
            Store(self.store.path, self.store.seed, True, self.run.common) if late else self.store
        )
        for run in consecutive(numbers):
            store.write(name, int(numbers[run[0]]), [records[k] for k in run])
        store.commit()
        if late:
            store.close()

    def wanted(self) -> list[tuple[int, int]]:
        """Return each system of the loop's next part, with the count it must reach."""
        systems, counts = self.loop.part or (np.zeros(0, int), 0)
        wanted = dict(zip(systems.tolist(), (self.run.n[systems] + counts).tolist(), strict=True))
        if self.pairing is not None and wanted:
            wanted[self.pairing.system] = max(wanted.values())
        return list(wanted.items())

    def arrived(self) -> Array:
        """Return how many of its replications in the next part each system has, with no gap."""
        assert self.loop.part is not None
        ends = {
            i: min((low for low, _ in self.gaps(i, end)), default=end) for i, end in self.wanted()
        }
        paired = np.inf if self.pairing is None else ends[self.pairing.system]
        systems, counts = self.loop.part
        reached = np.array([min(ends[i], paired) for i in systems.tolist()], dtype=np.int64)
        return (reached - self.run.n[systems]).clip(0, counts)

    def absorb(self) -> None:
        assert self.loop.part is not None
        (systems, counts), n, pairing = self.loop.part, self.run.n, self.pairing
        ends = dict(zip(systems.tolist(), (n[systems] + counts).tolist(), strict=True))
        rows = np.concatenate(
            [p for i, end in ends.items() for p in self.inbox.read(i, int(n[i]), end)]
        )
        if pairing is not None:
            if max(ends.values()) > pairing.n:
                pairing.extend(
                    np.concatenate(self.inbox.read(pairing.system, pairing.n, max(ends.values())))
                )
            rows = pairing.paired(rows, n[systems], counts)
        self.loop.absorb(rows)
        for i in ends:
            self.inbox.discard(i, int(n[i]))
