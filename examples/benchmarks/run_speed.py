"""What a run costs beside its random numbers or its simulator, and how that grows."""

import argparse
import resource
import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from _timing import timed

import feasopt as fo

BOX = fo.Box(upper=np.zeros(4))
# Each method, and its budget for one system.
METHODS: dict[str, tuple[Any, int | None]] = {
    "Anytime": (fo.Anytime(0.1), None),
    "Anytime, with a budget": (fo.Anytime(), 100),
    "FiniteBudget": (fo.FiniteBudget(), 100),
    "TwoStage": (fo.TwoStage(), 100),
    "BaturKim": (fo.BaturKim(0.3), None),
    "FDP": (fo.FDP(0.3), None),
    "RFDP": (fo.RFDP(1.0), 300),
    "LargeDeviations, empirical": (fo.LargeDeviations(), 40),
    "LargeDeviations, online": (fo.LargeDeviations(rates="online"), 40),
    "LargeDeviations, gaussian": (fo.LargeDeviations(rates="gaussian"), 40),
    "EqualAllocation": (fo.EqualAllocation(), 100),
}


def spread_out(count: int, m: int = 4, clear_by: float = 0.0) -> fo.Normal:
    """Unit-variance systems, about half of them feasible, each limit at least this far away."""
    means = np.random.default_rng(0).normal(-1, 1, (count, m))
    return fo.Normal(means + clear_by * np.sign(means))


def draw_normals(count: int) -> None:
    rng, buffer = np.random.default_rng(0), np.empty(2**16)
    for _ in range(count // len(buffer) + 1):
        rng.standard_normal(out=buffer)


def beside_numpy(count: int) -> None:
    print("| means | replications a system | run's time ÷ NumPy's |\n|---|---|---|")
    for clear_by in (0.1, 0.5, 3.0):
        run = partial(fo.classify, spread_out(count, clear_by=clear_by), BOX, rng=0)
        ours, result = timed(run, 3)
        theirs = timed(partial(draw_normals, 4 * result.n.sum()), 3)[0]
        where = f"at least {clear_by} sd from each limit"
        print(f"| {where} | {result.n.mean():,.0f} | {ours / theirs:.1f} |", flush=True)


def growth(count: int) -> None:
    print(f"\n| {count:,} to {10 * count:,} systems | time a replication | memory |\n|---|---|---|")
    for name, (method, share) in METHODS.items():
        m, found = 1 if "FDP" in name else 4, []
        for size in (count, 10 * count):
            settings = {"budget": share and share * size, "rng": 0}
            run = partial(
                fo.classify, spread_out(size, m), fo.Box(upper=[0] * m), method, **settings
            )
            tracemalloc.start()
            run()
            memory = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            seconds, result = timed(run, 3 if count > 100 else 1)
            found.append([seconds / result.n.sum(), memory])
        slower, larger = np.divide(found[1], found[0])
        print(f"| {name} | {slower:.2f}× | {larger:.1f}× |", flush=True)


def peak_gigabytes(count: int) -> float:
    fo.classify(spread_out(count, clear_by=0.1), BOX, rng=0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def busy(seconds: float, system: fo.Batched, spent: list[float], rng: np.random.Generator) -> Any:
    """One replication of a batched system, padded out to take this much processor time."""
    started, clock = time.perf_counter(), time.process_time()
    outputs = {name: values[0] for name, values in system.f(rng, 1).items()}
    while time.process_time() - clock < seconds:
        pass
    spent.append(time.perf_counter() - started)
    return outputs


def beside_the_simulator(quick: bool) -> None:
    problem, spent = fo.problems.inventory(), list[float]()
    chosen = list(problem.systems.items())[: 2 if quick else None]

    def run(seconds: float, **settings: Any) -> float:
        spent.clear()
        systems = {name: partial(busy, seconds, system, spent) for name, system in chosen}
        method = fo.Anytime(problem.tolerance)
        return timed(lambda: fo.classify(systems, problem.region, method, rng=0, **settings))[0]

    print("\n| inventory, as plain functions | ratio |\n|---|---|")
    print(f"| 1 ms each: the run's time ÷ the simulator's | {run(0.001) / sum(spent):.2f} |")
    with tempfile.TemporaryDirectory() as folder:
        stored = run(0.001, store=Path(folder, "runs.sqlite"))
    print(f"| the same, with a store | {stored / sum(spent):.2f} |", flush=True)
    cap = 20 if quick else 100
    one, two = (run(0.02, max_per_system=cap, workers=workers) for workers in (1, 2))
    print(f"| 20 ms each: one worker's time ÷ two workers', with their start | {one / two:.2f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it works")
    quick = parser.parse_args().quick
    count = 200 if quick else 100_000
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        peak = fresh.submit(peak_gigabytes, 10 * count).result()
    print(f"{10 * count:,} systems peak at {peak:.2f} GB.\n")
    beside_numpy(count)
    growth(count // 20)
    beside_the_simulator(quick)


if __name__ == "__main__":
    main()
