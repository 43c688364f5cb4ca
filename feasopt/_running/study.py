"""A run turned inside out, for simulators that feasopt cannot call."""

from __future__ import annotations

import copy
import itertools
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from feasopt._evidence.moments import Batch
from feasopt._inputs import checks
from feasopt._inputs.containers import familiar
from feasopt._procedures.classifying.anytime import Anytime
from feasopt._procedures.protocol import Method, checked_method
from feasopt._procedures.sweeping.procedure import Sweeping
from feasopt._requirements.limits import Limits
from feasopt._requirements.parsing import RegionLike, as_region
from feasopt._requirements.reported import Reported
from feasopt._requirements.tolerances import Tolerance
from feasopt._results.names import is_an_address, label
from feasopt._results.reporter import Reporter
from feasopt._results.summarise import summarise
from feasopt._running.advice import advising
from feasopt._running.clock import Clock
from feasopt._running.loop import Loop
from feasopt._running.options import Options, new_run
from feasopt._running.questions import along, classifying, selecting
from feasopt._running.store import Store
from feasopt._running.supply import Supply
from feasopt._simulation import outputs, streams
from feasopt._simulation.selector import Selector
from feasopt._simulation.systems import Unlisted, checked_names
from feasopt.oracles._solver import SolverLike
from feasopt_solvers.errors import FeasoptWarning, InputError, unknown
from feasopt_solvers.program import Array

DEFAULT = Anytime()


class Study:
    """Ask which replications are wanted, run them in any way, and tell the outputs.

    The arguments are those of ``classify``, with the systems' names in place of the systems.
    With a store, each ``tell`` is on disk when it returns, and a new ``Study`` on the same file
    carries on. The file is locked until the study is done or closed.

    Examples
    --------
    >>> import feasopt as fo
    >>> study = Study(["low", "high"], fo.Box(upper=[0.5]), rng=1)
    >>> rng = np.random.default_rng(1)
    >>> while not study.done:
    ...     for name, count in study.ask().items():
    ...         study.tell(name, rng.normal(name == "high", 1, count))
    >>> study.result().verdicts.tolist()
    ['feasible', 'infeasible']
    """

    _lookahead: Callable[[Array], int] | None = None

    @advising
    def __init__(
        self,
        names: Sequence[Any],
        region: RegionLike,
        method: Method = DEFAULT,
        *,
        confidence: float = 0.95,
        budget: int | None = None,
        max_per_system: int = 100_000,
        solver: SolverLike = "auto",
        rng: Any = None,
        store: str | os.PathLike[str] | None = None,
        report: Sequence[str] | Mapping[str, str] | None = None,
        baseline: Any = None,
        common: bool = False,
        tolerance: Tolerance | None = None,
        monotone: Mapping[str, Any] | None = None,
    ) -> None:
        options = Options.among(locals())
        self._begin(checked_names(names), region, classifying(method, tolerance, monotone), options)

    def _begin(self, names: Sequence[Any], region: Any, method: Method, options: Options) -> None:
        self._names, self._method, region = names, checked_method(method), as_region(region)
        self._positions: dict[str, int] = {}
        self._clock = Clock(options.time_limit)
        self._selector = Selector(region, Reported.read(options.report, region))
        self._run = new_run(names, region, options, bool(self._selector.of_baseline))
        reporter = Reporter(self._selector.reported, len(names), self._selector.cloakroom)
        self._loop = Loop(self._run, method, self._lookahead, reporter)
        self._seed, self._store = streams.seed_of(options.rng), None
        if options.store is not None:
            self._store = Store(options.store, self._seed, options.rng is not None, options.common)
        self._supply = Supply(self._loop, self._selector, self._store)
        if self._store is not None:
            self._seed = self._store.seed
            _warn_of_addresses(self._names)
            try:
                self._resume()
            except BaseException:
                self.close()
                raise

    @classmethod
    def select(
        cls,
        names: Sequence[Any],
        region: RegionLike | None = None,
        *,
        minimize: Any = None,
        maximize: Any = None,
        within: float = 0,
        tolerance: Tolerance = 0,
        n0: int = 20,
        bounds: Any = None,
        step: float = 0.0,
        constant: Any = None,
        **options: Any,
    ) -> Self:
        """Return a study that asks what ``select`` would simulate, for a ``Selection``.

        It takes ``monotone`` too, and a ``Space`` in place of the names.
        """
        tests = Anytime(tolerance, n0, bounds=bounds, step=step, constant=constant)
        objective, order = (minimize, maximize, within), options.pop("monotone", None)
        question = (region, objective, tests, order, options.get("baseline"))
        return cls(*selecting(names, *question), **options)

    @classmethod
    def sweep(
        cls,
        names: Sequence[Any],
        upper: Any = None,
        lower: Any = None,
        *,
        tolerance: Tolerance = 0,
        n0: int = 20,
        bounds: Any = None,
        step: float = 0.0,
        constant: Any = None,
        **options: Any,
    ) -> Self:
        """Return a study that asks what ``sweep`` would simulate, for a ``Sweep``."""
        limits = Limits.read(upper, lower, tolerance)
        tests = Anytime(n0=n0, bounds=bounds, step=step, constant=constant)
        return cls(names, limits.region, Sweeping(limits, tests), **options)

    @classmethod
    def threshold(
        cls,
        region: RegionLike,
        over: Mapping[str, Any],
        *,
        within: float = 0,
        tolerance: Tolerance = 0,
        n0: int = 20,
        bounds: Any = None,
        step: float = 0.0,
        constant: Any = None,
        **options: Any,
    ) -> Self:
        """Return a study that asks what ``threshold`` would simulate, for a ``Threshold``.

        Each name that it asks for has the parameter's value in its ``parameters``.
        """
        tests = Anytime(tolerance, n0, bounds=bounds, step=step, constant=constant)
        tried, method, baseline = along(_told, over, within, tests, options.pop("baseline", None))
        return cls(tried, region, method, baseline=baseline, **options)

    @property
    def done(self) -> bool:
        """Whether the method has finished, or a cap has ended it."""
        return self._loop.finished

    def ask(self) -> dict[Any, int]:
        """Return how many more replications each system needs before the method can go on."""
        targets = self._supply.targets()
        asked = () if self.done else np.flatnonzero(targets > self._run.n).tolist()
        counts = {i: sum(b - a for a, b in self._supply.gaps(i, targets[i])) for i in asked}
        return {self._names[i]: int(count) for i, count in counts.items() if count}

    def pending(self, name: Any) -> list[int]:
        """Return the numbers, from 0, of the replications that are asked of one system."""
        i = self._position(name)
        gaps = () if self.done else self._supply.gaps(i, self._supply.targets()[i])
        return [j for gap in gaps for j in range(*gap)]

    def stream(self, name: Any, replication: int) -> np.random.Generator:
        """Return the generator that ``classify`` would hand a function for that replication."""
        key = streams.key_of(self._names[self._position(name)], self._run.common)
        return streams.generator(self._seed, key, checks.whole("replication", replication, 0))

    def tell(self, name: Any, rows: Any, replications: Sequence[int] | None = None) -> None:
        """Hand in replications of one system: some, all, or more than were asked.

        ``rows`` is an (n, m) array, a DataFrame, a mapping of arrays, a list of replications, or
        one replication. They take the next free numbers. If they come back out of order, give
        their ``replications``: letting quick runs go first would bias the mean.
        """
        i = self._position(name)
        if self._store is not None and self._store.closed and not self.done:
            raise InputError("This Study is closed. Make a new one on the same store.")
        free = (j for gap in self._supply.gaps(i, 2**62) for j in range(*gap))
        try:
            records = self._told(i, familiar(rows), replications)
        except outputs.BadOutput as problem:
            first = next(free) if replications is None else np.ravel(replications)[0]
            raise self._supply.bad(i, first, problem) from None
        given = list(itertools.islice(free, len(records))) if replications is None else replications
        numbers = np.array(given, ndmin=1)
        self._check_numbers(i, numbers, len(records))
        selected = np.array(
            [self._supply.select(i, j, r) for j, r in zip(numbers, records, strict=True)]
        )
        self._supply.keep(label(name), numbers, records)
        self._supply.receive_numbered(i, numbers, selected)
        self._resume()

    def result(self) -> Any:
        """Return the ``Result`` so far. Before the study is done, it is marked as partial."""
        run = self._run
        stopped_early = not self.done or run._timed_out
        if stopped_early and self._supply.inbox.systems and self._supply.pairing is None:
            # Rows that wait for the rest of their round still count in the means.
            run = copy.copy(run)
            run._moments = copy.deepcopy(run._moments)
            for i in self._supply.inbox.systems:
                target = self._loop.targets[i]
                gaps = self._supply.inbox.gaps(i, run.n[i], target)
                if (end := gaps[0][0] if gaps else target) > run.n[i]:
                    rows = np.concatenate(self._supply.inbox.read(i, run.n[i], end))[
                        :, : run.region.dim
                    ]
                    run._moments.add(Batch(np.array([i]), np.array([len(rows)]), rows))
        return summarise(
            run,
            self._method,
            outputs=self._selector.names,
            offered=self._selector.offered,
            reporter=self._loop.reporter,
            seed=self._seed,
            simulated=np.maximum(self._supply.simulated, run.n),
            reused=self._supply.reused(),
            complete=self.done,
            further_notes=self._notes(),
            seconds=self._clock.elapsed,
            time_limit=self._clock.limit if self._clock.limit < np.inf else None,
        )

    def close(self) -> None:
        """Release the store. Leaving a ``with`` block does so too."""
        if self._store is not None:
            self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _told(self, i: int, rows: Any, numbers: Sequence[int] | None) -> list[outputs.Record]:
        """Where outputs may be arrays, a flat one could be one replication or many."""
        meaning, reported = self._selector.meaning, self._selector.reported.columns
        derived = [*meaning.derived.values(), *(each.derived for each in reported if each.derived)]
        pooled = {s for each in derived if each.kind != "value" for s in each.sources}
        columns = [rows[s] for s in pooled if s in rows] if hasattr(rows, "keys") else [rows]
        flat = bool(pooled) and all(map(outputs.is_flat, columns))
        if flat and numbers is not None and np.size(numbers) == 1:
            return [outputs.as_record(dict(rows) if hasattr(rows, "keys") else rows)]
        records = outputs.one_or_many(
            rows, len(meaning.sources) if meaning.derived else self._selector.dim
        )
        if flat and numbers is None and len(records) not in (1, len(self.pending(self._names[i]))):
            raise outputs.BadOutput(
                "its arrays could be one replication or many. Give a list of replications, as in "
                "[outputs], or say which they are with replications="
            )
        return records

    def _notes(self) -> list[str]:
        notes = list(self._selector.notes())
        if self._supply.pairing is not None and self._supply.pairing.n:
            base, count = self._names[self._supply.pairing.system], self._supply.pairing.n
            notes.append(f"The baseline {base!r} was run {count:,} times, to pair with the others.")
        if self._store is not None and (reused := self._supply.reused()):
            notes += [f"Reused {reused:,} replications from the store.", *self._notes_on_reuse()]
            if self._store.numpy_version not in (None, np.__version__):
                notes.append(
                    f"The store was made with NumPy {self._store.numpy_version}, whose random "
                    f"streams may differ from those of {np.__version__}."
                )
        return notes

    def _notes_on_reuse(self) -> list[str]:
        return ["A Study cannot check that the model is still the one that filled its store."]

    @property
    def _in_use(self) -> int:
        return self._names.in_use if isinstance(self._names, Unlisted) else len(self._names)

    def _position(self, name: Any) -> int:
        for i in range(len(self._positions), self._in_use):
            self._positions[label(self._names[i])] = i
        if label(name) not in self._positions:
            raise InputError(unknown("system", name, itertools.islice(self._positions, 10_000)))
        return self._positions[label(name)]

    def _check_numbers(self, i: int, numbers: Array, count: int) -> None:
        if numbers.shape != (count,) or (count and numbers.dtype.kind not in "iu"):
            raise InputError(f"replications must be {count} whole number(s), one for each row.")
        seen = set()
        for j in numbers.tolist():
            if j < self._supply.used(i) or j in seen or not self._supply.inbox.gaps(i, j, j + 1):
                raise InputError(
                    f"Replication {j} of {self._names[i]!r} was told twice, or is < 0."
                )
            seen.add(j)

    def _resume(self) -> None:
        """Go on for as long as the replications at hand allow."""
        while self._loop.part is not None:
            # From the last: it is the likeliest to be missing, which keeps each tell cheap.
            if any(self._supply.gaps(i, end) for i, end in reversed(self._supply.wanted())):
                return
            self._supply.absorb()
        self.close()


def _told(rng: np.random.Generator, **parameters: Any) -> None:
    """Stands for a simulator that is never called, since its outputs are told."""


def _warn_of_addresses(names: Sequence[Any]) -> None:
    if not isinstance(names, range) and (
        odd := next(filter(is_an_address, map(label, names)), None)
    ):
        warnings.warn(
            f"The name {odd} holds a place in memory, so the store will not know that system in "
            "another process. Name systems by text, numbers or tuples of those.",
            FeasoptWarning,
            stacklevel=4,
        )
