"""The tables that the benchmarks print."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np


def table(header: str, rows: Iterator[list[str]]) -> None:
    print(f"\n| {header} |\n{'|---' * (header.count('|') + 1)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def estimate(values: Any, digits: int = 0) -> str:
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):,.{digits}f} ± {error:,.{digits}f}"


def wrong_of(runs: Iterable[Any]) -> str:
    errs = list(runs)
    return f"{sum(map(bool, errs))} of {len(errs)}"
