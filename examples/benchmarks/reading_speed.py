"""What assessing a large, clean table costs beside pandas reading and grouping it."""

import argparse
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _timing import timed

import feasopt as fo

REGION = fo.parse_region(["wait <= 6", "cost <= 120"])


def table(rows: int, systems: int = 100) -> pd.DataFrame:
    rng, place = np.random.default_rng(0), np.arange(rows)
    return pd.DataFrame(
        {
            "plan": np.char.add("plan ", (place % systems).astype(str)),
            "replication": place // systems,
            "wait": rng.gamma(9, 0.5, rows).round(6),
            "cost": rng.normal(100, 8, rows).round(4),
        }
    )


def peak(function: Callable[[], Any]) -> int:
    tracemalloc.start()
    function()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small file, to see that it works")
    rows = 10_000 if parser.parse_args().quick else 1_000_000
    with tempfile.TemporaryDirectory() as folder:
        path, frame = Path(folder, "runs.csv"), table(rows)

        def theirs() -> Any:
            return pd.read_csv(path).groupby("plan")[["wait", "cost"]].agg(["mean", "std"])

        def ours(data: Any = path) -> Any:
            return fo.assess(data, REGION, by="plan")

        frame.to_csv(path, index=False)
        base = timed(theirs, 3)[0]
        print(f"{rows:,} rows in a file: {timed(ours, 3)[0] / base:.1f}× pandas' time")
        print(f"the same as a DataFrame: {timed(lambda: ours(frame), 3)[0] / base:.1f}×")
        table(2 * rows).to_csv(path, index=False)
        print(f"{2 * rows:,} rows in a file: {peak(ours) / peak(theirs):.1f}× its peak memory")


if __name__ == "__main__":
    main()
