"""Classify systems by simulating them."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from feasopt._inputs import checks
from feasopt._procedures.protocol import Method
from feasopt._requirements.parsing import RegionLike
from feasopt._requirements.tolerances import Tolerance
from feasopt._results.names import label
from feasopt._results.result import Result
from feasopt._running.advice import advising
from feasopt._running.driver import run_to_the_end
from feasopt._running.options import Options
from feasopt._running.questions import classifying
from feasopt._running.study import DEFAULT
from feasopt._simulation import outputs, streams
from feasopt._simulation.grid import grid
from feasopt._simulation.space import Space
from feasopt._simulation.systems import Batched, Normal, Systems, unpack
from feasopt.oracles._solver import SolverLike
from feasopt_solvers.errors import InputError, unknown


@advising
def classify(
    systems: Systems,
    region: RegionLike,
    method: Method = DEFAULT,
    *,
    confidence: float = 0.95,
    budget: int | None = None,
    max_per_system: int = 100_000,
    solver: SolverLike = "auto",
    rng: Any = None,
    workers: int = 1,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool | Callable[[Any], object] | None = None,
    report: Sequence[str] | Mapping[str, str] | None = None,
    check_store: bool = True,
    baseline: Any = None,
    common: bool = False,
    tolerance: Tolerance | None = None,
    monotone: Mapping[str, Any] | None = None,
    time_limit: float | str | timedelta | None = None,
) -> Result:
    """Decide which systems have their mean in the region.

    Parameters
    ----------
    systems
        A dict or a list of functions ``f(rng)`` or ``Batched`` systems, a ``Space``, or one
        ``Normal``. A function runs one replication, and returns a number, a sequence, or outputs
        by name.
    region
        A ``Region``, or requirements in text such as ``["wait <= 5 ± 0.2", "P(wait > 10) <= 5%"]``.
    method
        The procedure. ``result.guarantee`` says what ``confidence`` means for it.
    budget, max_per_system
        Hard caps on the replications used, in all and for one system.
    solver
        Solves the geometric subproblems: ``"auto"``, a name, or a back end.
    rng
        The seed. Replication j of a system depends only on it, j and the system's name.
    workers, executor
        Simulate in this many processes (-1 for every core), or on a
        ``concurrent.futures.Executor`` or Dask client. The result is the same.
    store
        An SQLite file that keeps every replication, to resume from and to reuse.
    progress
        Whether to tell of a long run, by a bar in a terminal or notebook, and by a line now and
        then elsewhere. A function is called now and then with the result so far instead.
    report
        Outputs or other quantities to estimate without limiting them, in a list, or by short names
        in a mapping. They join the table, the frame and the JSON.
    check_store
        Whether to run one stored replication of each system again before reusing any, and to raise
        ``StoreError`` if a model has changed.
    baseline
        The name of the system that ``baseline(...)`` in a requirement refers to. It is run once
        for each replication number, and that counts towards the budget.
    common
        Give every system the same random stream for replication j. Against a baseline, that can
        save most of the replications.
    tolerance
        The method's tolerance, as in ``Anytime``. Give it here or there, and not in both.
    monotone
        For designs from a grid: +1 for an output or quantity whose mean never falls as a parameter
        rises, and -1 if it never rises, as in ``{"wait": -1}`` or ``{"wait": {"tills": -1}}``. Then
        one verdict settles many designs. The guarantee holds if that order is true, and data that
        clearly contradict it raise ``InputError``.
    time_limit
        Seconds, a timedelta, or text such as ``"10m"``. No replication is started after that, and
        what has been proved by then is returned. With a store, the same call carries on.

    Raises
    ------
    InputError
        Before any replication, if the arguments cannot work.
    SimulationError, Interrupted
        If a system fails, or on Ctrl-C. Their ``result`` is the partial result.

    Examples
    --------
    >>> import feasopt as fo
    >>> systems = {mean: lambda rng, mean=mean: rng.normal(mean) for mean in (1, 3)}
    >>> classify(systems, fo.Box(upper=[2]), rng=1).verdicts.tolist()
    ['feasible', 'infeasible']
    """
    options = Options.among(locals())
    return run_to_the_end(systems, region, classifying(method, tolerance, monotone), options)


def replicate(
    systems: Systems, name: Any, replication: int, *, rng: int, common: bool = False
) -> Any:
    """Run one replication alone, as ``classify`` would with that seed, and return its outputs.

    Replications are numbered from 0. The simulator's own exceptions pass straight through.
    """
    if isinstance(systems, Space) and (values := systems._named(name)):
        systems = grid(systems._f, [values])
    names, listed = unpack(systems)
    labels = [label(each) for each in names]
    if label(name) not in labels:
        raise InputError(unknown("system", name, labels))
    i, j = labels.index(label(name)), checks.whole("replication", replication, 0)
    seed = streams.seed_of(rng)
    if isinstance(listed, Normal):
        return listed._draw(listed._keys(seed, common), *np.array([[i], [j], [1]]))[0]
    if not isinstance(listed[i], Batched):
        return listed[i](streams.generator(seed, streams.key_of(name, common), j))
    first, end = streams.block_around(j)
    block = listed[i].f(streams.generator(seed, streams.key_of(name, common), first), end - first)
    try:
        return outputs.records_of(outputs.as_block(block, end - first))[j - first]
    except outputs.BadOutput:
        return block
