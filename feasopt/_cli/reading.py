"""The flags that say how a file of replications is to be read."""

from __future__ import annotations

import argparse

from feasopt._cli.methods import whole_number
from feasopt._recorded.replications import PER_RUN

# Each of these flags is the argument of ``assess`` that has its name.
FLAGS: tuple[str, ...] = ("run", "per_run", "metric", "value", "across", "batches", "warmup")
FLAGS += ("decimal", "delimiter", "encoding", "sheet", "header")


def add_flags(assess: argparse.ArgumentParser) -> None:
    assess.add_argument(
        "file", help="a CSV, TSV, xlsx, JSON or Parquet file of replications, or a store"
    )
    rows = assess.add_argument_group("if a row is not a replication").add_argument
    rows("--run", metavar="COLUMN", help="the column that numbers the replications")
    rows(
        "--per-run",
        metavar="HOW",
        help=f"how a replication's rows become one: {', '.join(PER_RUN)}",
    )
    rows(
        "--metric",
        action="append",
        metavar="COLUMN",
        help="in a long table, a column of the metrics' names; repeat for several",
    )
    rows("--value", metavar="COLUMN", help="in a long table, the column of their values")
    rows(
        "--across",
        action="append",
        metavar="[NAME=]PATTERN",
        help="the columns that each hold one run, with * for its number, as in 'run_*_s'",
    )
    rows(
        "--batches",
        type=whole_number,
        metavar="N",
        help="cut one long run into this many batch means",
    )
    rows("--warmup", type=whole_number, default=0, metavar="N", help="drop each run's first N rows")
    reading = assess.add_argument_group("to settle an ambiguous file")
    reading.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    reading.add_argument("--delimiter", metavar="MARK", help="such as ; or tab")
    reading.add_argument("--encoding", help="such as cp1250")
    reading.add_argument("--sheet", help="the worksheet of an xlsx file")
    reading.add_argument("--header", type=int, metavar="LINE", help="the header's line; 0 for none")
