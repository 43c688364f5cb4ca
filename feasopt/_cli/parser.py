"""The commands, their flags and their help."""

from __future__ import annotations

import argparse
from typing import Any

from feasopt._cli import reading
from feasopt._cli.methods import METHODS, OF_THE_TESTS, OPTIONS, whole_number
from feasopt._version import __version__

_RUN = """\
A model file defines `systems`: a dict from names to functions f(rng), each of which runs one
replication and returns its outputs by name. It may import the files beside it.

examples:
  feasopt run model.py:systems --require "wait <= 6" --require "lost <= 5%" --seed 1
  feasopt run model.py --require "wait <= 6" --method finite-budget --budget 20000
  feasopt run model.py --require "wait <= 6" --tolerance wait=0.1 --workers 4 --store runs.sqlite
  feasopt run --command "./sim {tills} {seed}" --grid tills=2,3,4 --require "wait <= 6"
"""
_SELECT = """\
examples:
  feasopt select model.py --require "wait <= 6" --minimize cost --within 0.5 --tolerance wait=0.1
  feasopt select model.py --require "wait <= 6" --minimize "30*staff + 2*buffer"
"""
_SWEEP = """\
example:
  feasopt sweep model.py --upper wait=4,5,6 --upper "P(wait > 10)=1%,5%" --tolerance wait=0.1
"""
_THRESHOLD = """\
The model is a function f(rng, load), or a program. Feasibility must change once along the range.

examples:
  feasopt threshold model.py:queue --over load=0.1:0.95 --within 0.01 --require "wait <= 3"
  feasopt threshold --command "./sim {servers} {seed}" --over servers=1..200 --require "wait <= 3"
"""
_REQUIRE = (
    'a limit such as "wait <= 6", "wait <= 6 +/- 0.2", "P(wait > 10) <= 5%%", '
    '"lost / arrivals <= 1%%" or "wait <= 1.05 * baseline(wait)"; may repeat. A model file may '
    "define `region` instead"
)
_COMPARE = """\
example:
  feasopt compare model.py --require "wait <= 6" --tolerance 0.1 --macroreps 200 \\
      --method anytime --method batur-kim:n0=20 --method batur-kim:screening=0.05
"""
_ASSESS = """\
example:
  feasopt assess runs.csv --by site --require "wait <= 6"
"""


def build() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="feasopt",
        description="Decide which simulated systems have their mean inside a convex region.",
        epilog="Results go to standard output, and the rest to standard error. Errors exit with 2.",
    )
    parser.add_argument("--version", action="version", version=f"feasopt {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose, epilog, add_flags in (
        ("run", "Simulate systems until they are classified.", _RUN, _run),
        ("select", "Find the best feasible system.", _SELECT, _select),
        ("sweep", "Try many limits under one guarantee.", _SWEEP, _sweep),
        ("threshold", "Find how much a system can take.", _THRESHOLD, _threshold),
        ("compare", "Compare methods over many runs on the same data.", _COMPARE, _compare),
        ("assess", "Classify systems from a file of replications.", _ASSESS, _assess),
        ("solvers", "List the solver back ends and what each can take.", None, _solvers),
    ):
        plain = argparse.RawDescriptionHelpFormatter
        add_flags(
            commands.add_parser(
                name, help=purpose, description=purpose, epilog=epilog, formatter_class=plain
            )
        )
    return parser


def _run(run: argparse.ArgumentParser) -> None:
    _question(run)
    _simulation(run)
    _order(run)
    _methods(run, "the procedure (default: anytime)", "store")
    _keeping(run)
    _output(run, of_a_grid=True)


def _select(select: argparse.ArgumentParser) -> None:
    _objective(select, "the objective (with none, any feasible system will do)")
    _question(select)
    _order(select)
    _on_the_evidence_layer(select)


def _objective(parser: argparse.ArgumentParser, title: str, known_costs: bool = True) -> None:
    add = parser.add_argument_group(title).add_argument
    known = (
        ", or known costs: a sum of the grid's parameters, or @NAME for a mapping or function in "
        "the model file"
    )
    for flag in ("--minimize", "--maximize"):
        add(
            flag,
            metavar="TEXT",
            help='an output, a quantity such as "cost + 10*wait"' + known * known_costs,
        )
    add(
        "--within",
        type=float,
        default=0,
        metavar="DELTA",
        help="a difference too small to matter, in the objective's units",
    )


def _order(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--monotone",
        action="append",
        metavar="OUTPUT[:PARAMETER]=SIGN",
        help="+1 if it never falls as a parameter rises, -1 if it never rises; may repeat",
    )


def _threshold(threshold: argparse.ArgumentParser) -> None:
    add = threshold.add_argument_group("the search").add_argument
    add(
        "--over",
        metavar="NAME=VALUES",
        help="an interval LOW:HIGH, whole steps FIRST..LAST, or A,B,C",
    )
    add("--within", type=float, default=0, metavar="WIDTH", help="how wide the bracket may be")
    _question(threshold)
    _on_the_evidence_layer(threshold)


def _sweep(sweep: argparse.ArgumentParser) -> None:
    add = sweep.add_argument_group("the limits to try").add_argument
    for flag in ("--upper", "--lower"):
        add(flag, action="append", metavar="NAME=A,B,...", help="such as wait=4,5,6; may repeat")
    _question(sweep, with_a_region=False)
    _on_the_evidence_layer(sweep)


def _on_the_evidence_layer(parser: argparse.ArgumentParser) -> None:
    _simulation(parser)
    add = parser.add_argument_group("the tests").add_argument
    for name in OF_THE_TESTS:
        add(f"--{name}", metavar="VALUE", help=OPTIONS[name].partition(": ")[2])
    _keeping(parser)
    _output(parser)


def _compare(compare: argparse.ArgumentParser) -> None:
    _question(compare)
    _simulation(compare, of_one_run=False)
    _methods(compare, "a procedure to compare; repeat it", "append")
    compare.add_argument(
        "--macroreps", type=whole_number, default=100, help="runs of each (default: 100)"
    )
    _output(compare)


def _assess(assess: argparse.ArgumentParser) -> None:
    assess.add_argument(
        "--by", action="append", metavar="COLUMN", help="a column that names the system; may repeat"
    )
    _question(assess)
    _objective(assess, "to find the best system", known_costs=False)
    assess.add_argument(
        "--sequential", action="store_true", help="stay valid if you add rows and look again"
    )
    for name in ("scope", "bounds", "constant"):
        assess.add_argument(f"--{name}", help=OPTIONS[name].partition(": ")[2])
    reading.add_flags(assess)
    _reporting(assess)
    _output(assess, of_a_grid=True)


def _solvers(solvers: argparse.ArgumentParser) -> None:
    solvers.add_argument("--json", action="store_true", help="print one JSON object")
    solvers.add_argument("--html", metavar="FILE", help="also write the list as a page")


def _question(parser: argparse.ArgumentParser, with_a_region: bool = True) -> None:
    add = parser.add_argument_group("the question").add_argument
    if with_a_region:
        add("--require", action="append", metavar="TEXT", help=_REQUIRE)
    add(
        "--tolerance",
        action="append",
        metavar="EPS",
        help="how far past a limit a verdict may be wrong, for limits with no +/-: give each "
        "quantity its own, as in wait=0.2,loss=0.1%%. A single number applies to all; may repeat",
    )
    add("--baseline", metavar="NAME", help="the system that baseline(...) refers to")
    add("--common", action="store_true", help="all systems share their random numbers")
    add("--confidence", default="0.95", metavar="P", help="such as 0.99 or 99%% (default: 0.95)")
    add("--solver", default="auto", metavar="NAME", help="see `feasopt solvers` (default: auto)")


def _simulation(parser: argparse.ArgumentParser, of_one_run: bool = True) -> None:
    parser.add_argument(
        "model",
        nargs="?" if of_one_run else None,
        metavar="model.py[:NAME]",
        help="a file or module, and its systems' variable",
    )
    if of_one_run:
        _program(parser)
    add = parser.add_argument_group("the run").add_argument
    if of_one_run:
        add(
            "--time-limit",
            metavar="TIME",
            help="such as 90s or 10m: stop then, with what is proved",
        )
    add("--budget", type=whole_number, metavar="N", help="the most replications in all")
    add(
        "--max-per-system",
        type=whole_number,
        default=100_000,
        metavar="N",
        help="(default: 100000)",
    )
    add("--seed", type=int, metavar="N", help="repeats a run exactly")
    add("--workers", type=int, default=1, metavar="N", help="processes to simulate in")
    add("--progress", action=argparse.BooleanOptionalAction, help="(default: on long runs)")


def _program(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a program, in place of a model file").add_argument
    add(
        "--command",
        dest="command_line",
        metavar="TEXT",
        help="runs one replication and prints name=value lines or JSON; it may hold {seed}, {dir} "
        "and {NAME} for each parameter",
    )
    add(
        "--grid",
        action="append",
        metavar="NAME=VALUES",
        help="a parameter of the program or of model.py:FUNCTION: A,B,C or FIRST..LAST; may repeat",
    )
    add("--timeout", metavar="TIME", help="the longest that one replication may take")


def _methods(parser: argparse.ArgumentParser, purpose: str, action: str) -> None:
    options = parser.add_argument_group("the method, and options for the methods named")
    options.add_argument(
        "--method",
        action=action,
        metavar="NAME[:OPTION=VALUE,...]",
        help=f"{purpose}: {', '.join(METHODS)}",
    )
    for name, purpose in OPTIONS.items():
        switch: dict[str, Any] = {"action": "store_const", "const": "true"}
        kind = switch if name == "spend_leftover" else {"metavar": "VALUE"}
        options.add_argument(f"--{name.replace('_', '-')}", help=purpose, **kind)


def _keeping(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--store", metavar="FILE", help="keep every replication here, and resume")
    parser.add_argument(
        "--check-store",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="run one stored replication of each system again, to see that the model is the same",
    )
    _reporting(parser)


def _reporting(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--report", action="append", metavar="TEXT", help="also estimate this quantity; may repeat"
    )


def _output(parser: argparse.ArgumentParser, of_a_grid: bool = False) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object in place of the table")
    add("--csv", metavar="FILE", help="also write the table as CSV")
    add("--html", metavar="FILE", help="also write a report, as one page")
    add("--plot", metavar="FILE", help="also draw a picture (.png, .pdf or .svg)")
    if of_a_grid:
        add("--map", metavar="FILE", help="also draw the verdicts over a grid's parameters")
