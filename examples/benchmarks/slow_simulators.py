"""How busy the workers are kept, what a ``Command`` adds, and how good the forecast is."""

import argparse
import re
import subprocess
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from _tables import estimate, table
from _timing import timed

import feasopt as fo

WORKERS, SLEEP = 4, 0.05


def asleep(rng: np.random.Generator, a: float, b: float = 0) -> dict[str, float]:
    time.sleep(SLEEP)
    return {"y": rng.normal(a + b, 1)}


def busy(budget: int | None) -> Iterator[list[str]]:
    """The first call for progress comes with the first replication, once a worker has started."""
    space, order = fo.Space(asleep, a=range(15), b=range(15)), {"y": +1}
    rivals = fo.grid(asleep, a=[0, *(0.3 + k / 1000 for k in range(9))])
    questions: dict[str, Callable[..., Any]] = {
        "`select` among ten": partial(fo.select, rivals, minimize="y", within=0.3),
        "ordered `select` among 225": partial(
            fo.select, space, "y >= 17.25", minimize=lambda a, b: 2 * a + 3 * b, monotone=order
        ),
        "ordered map of 225": partial(fo.classify, space, "y >= 17.5", monotone=order),
        "`threshold`": partial(fo.threshold, asleep, "y <= 3.37", over={"a": (0, 10)}, within=0.4),
    }
    for name, question in list(questions.items())[: 1 if budget else None]:
        times = [time.perf_counter()]

        def note(_: Any, times: list[float] = times) -> None:
            times.append(time.perf_counter())

        count = int(np.sum(question(workers=WORKERS, budget=budget, rng=1, progress=note).n))
        spans = time.perf_counter() - np.array([times[1] - SLEEP, times[0]])
        yield [name, f"{count:,}", *(f"{100 * count * SLEEP / (WORKERS * s):.0f}" for s in spans)]


def overhead(count: int) -> Iterator[list[str]]:
    bare = partial(subprocess.run, ["echo", "y = 1"], capture_output=True, check=True)
    starting, _ = timed(lambda: [bare() for _ in range(count)], repeats=3)
    systems, method = [fo.Command("echo y = {seed}")], fo.EqualAllocation()
    ours, _ = timed(lambda: fo.classify(systems, "y <= 0", method, budget=count, rng=1), repeats=3)
    yield ["`echo`", f"{ours / starting:.1f}", f"{1000 * (ours - starting) / count:.1f}"]


def forecasts(count: int) -> Iterator[list[str]]:
    """Stop early, read each system's forecast, and then run on with the same data."""
    means = np.exp(np.random.default_rng(0).uniform(np.log(0.02), np.log(0.4), count))
    call = partial(fo.classify, fo.Normal(means), "x <= 0", fo.Anytime(scope="each"), rng=1)
    needed = call().n
    for stop in (30, 100, 1000):
        early, held = call(max_per_system=stop), []
        for i in early.undecided:
            ends = [int(k) for k in re.findall(r"\d+", early.cautions[i].replace(",", ""))]
            least, most = [*ends, np.inf][:2]
            held.append([100 * (least <= needed[i] - stop <= most), 100 * (most == np.inf)])
        yield [f"{stop:,}", *map(estimate, np.transpose(held))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few runs, to see that it works")
    quick = parser.parse_args().quick
    table(
        "question | replications | workers busy, % | counting their start",
        busy(200 if quick else None),
    )
    table("program | time ÷ `subprocess.run`'s | ms added", overhead(20 if quick else 500))
    table("stopped at | range held, % | no upper end, %", forecasts(100 if quick else 3000))


if __name__ == "__main__":
    main()
