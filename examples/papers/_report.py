"""What the five scripts share: the ``--quick`` flag and Markdown tables."""

import argparse
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike


def quick(description: str | None) -> bool:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="a few runs, to check that it works")
    return bool(parser.parse_args().quick)


def estimate(values: ArrayLike, digits: int = 0) -> str:
    """Return the mean of independent values, ± its standard error."""
    sample = np.asarray(values, dtype=float)
    return f"{sample.mean():,.{digits}f} ± {sample.std(ddof=1) / np.sqrt(sample.size):,.{digits}f}"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n## {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|")
