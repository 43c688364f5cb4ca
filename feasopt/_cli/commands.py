"""What each command does."""

from __future__ import annotations

import contextlib
import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from feasopt import plots
from feasopt._cli import designs, methods, model, parser, reading
from feasopt._cli.solvers import list_solvers
from feasopt._experiments.methods import compare
from feasopt._inputs import checks
from feasopt._recorded.assess import assess
from feasopt._recorded.writing import write_csv
from feasopt._regions.region import Region
from feasopt._requirements.parsing import as_region, parse_region
from feasopt._results.names import Design, label, parameters_of
from feasopt._results.report import Report
from feasopt._results.threshold import Threshold
from feasopt._running.classify import classify
from feasopt._running.select import select
from feasopt._running.sweep import sweep
from feasopt._running.threshold import threshold
from feasopt._simulation.grid import system_of
from feasopt._simulation.systems import unpack
from feasopt_solvers.errors import FeasoptError, InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    command = {
        "run": _run,
        "select": _select,
        "sweep": _sweep,
        "threshold": _threshold,
        "assess": _assess,
        "compare": _compare,
        "solvers": list_solvers,
    }
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    arguments = parser.build().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            _check_destinations(arguments)
            command[arguments.command](arguments)
            sys.stdout.flush()
    except (FeasoptError, KeyboardInterrupt) as error:
        so_far, stopped = getattr(error, "result", None), isinstance(error, KeyboardInterrupt)
        if so_far is not None and np.any(so_far.n):
            print(so_far, end="\n\n", file=sys.stderr)
            if stopped:
                _save_a_result(so_far, arguments)
        place = model.location(error.__cause__) if so_far is not None else ""
        _say("interrupted" if stopped else f"error: {error}" + (place and f" It arose{place}."))
        return 130 if stopped else 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _run(arguments: Namespace) -> None:
    with _printing_to_stderr():
        loaded, flags = designs.loaded(arguments), methods.given_options(arguments)
        region = _region(arguments, loaded.region)
        defaults = {} if arguments.require else loaded.defaults
        if arguments.map and not parameters_of(unpack(loaded.systems)[0]):
            raise InputError("--map needs systems that come from fo.grid. Use --plot instead.")
        (method,) = methods.make([arguments.method or "anytime"], flags, defaults)
        order = designs.monotone(arguments.monotone)
        result = classify(loaded.systems, region, method, monotone=order, **_settings(arguments))
    _report(result, arguments)


def _select(arguments: Namespace) -> None:
    with _printing_to_stderr():
        loaded = designs.loaded(arguments)
        limited = arguments.require or loaded.region is not None
        found = select(
            loaded.systems,
            _region(arguments, loaded.region) if limited else None,
            minimize=model.objective(arguments.minimize, loaded),
            maximize=model.objective(arguments.maximize, loaded),
            within=arguments.within,
            monotone=designs.monotone(arguments.monotone),
            **({} if arguments.require else loaded.defaults) | methods.given_options(arguments),
            **_settings(arguments),
        )
    _report(found, arguments)


def _sweep(arguments: Namespace) -> None:
    upper, lower = methods.limits_of(arguments.upper), methods.limits_of(arguments.lower)
    if not (upper or lower):
        raise InputError("Give limits to try, as in --upper wait=4,5,6.")
    with _printing_to_stderr():
        loaded, settings = designs.loaded(arguments), _settings(arguments)
        found = sweep(loaded.systems, upper, lower, **methods.given_options(arguments), **settings)
    _report(found, arguments)


def _threshold(arguments: Namespace) -> None:
    given = designs.parameters([*filter(None, [arguments.over]), *(arguments.grid or ())])
    fixed = {k: v[0] for k, v in given.items() if isinstance(v, list) and len(v) == 1}
    if len(over := {key: values for key, values in given.items() if key not in fixed}) != 1:
        raise InputError(
            "Give one parameter to search, as in --over load=0.1:0.9 or --over servers=1..99. "
            "Any other takes one value, as in --grid tills=3."
        )
    with _printing_to_stderr():
        f, loaded = designs.simulator(arguments)
        found = threshold(
            system_of(f, Design(fixed)),
            _region(arguments, loaded.region),
            over,
            within=arguments.within,
            **methods.given_options(arguments),
            **_settings(arguments),
        )
    _report(found, arguments)


def _assess(arguments: Namespace) -> None:
    same = (*reading.FLAGS, "sequential", "solver", "baseline", "common")
    same += ("minimize", "maximize", "within")
    selects = arguments.minimize or arguments.maximize
    if selects and arguments.map:
        raise InputError(
            "--map draws verdicts, which a selection does not give. Use --plot instead."
        )
    result = assess(
        arguments.file,
        None if selects and not arguments.require else _region(arguments, None),
        by=arguments.by,
        report=arguments.report,
        confidence=methods.value_of(arguments.confidence),
        **methods.given_options(arguments),
        **{name: getattr(arguments, name) for name in same},
    )
    _report(result, arguments)


def _compare(arguments: Namespace) -> None:
    if not arguments.method:
        raise InputError("Name the methods to compare, as in --method anytime --method two-stage.")
    with _printing_to_stderr():
        loaded, flags = model.load(arguments.model), methods.given_options(arguments)
        defaults = {} if arguments.require else dict(loaded.defaults)
        # Here the tolerance also says which verdicts are right, so every method may be given it.
        defaults |= {"tolerance": flags.pop("tolerance")} if "tolerance" in flags else {}
        made = methods.make(arguments.method, flags, defaults)
        found = compare(
            loaded.systems,
            _region(arguments, loaded.region),
            dict(zip(arguments.method, made, strict=True)),
            arguments.macroreps,
            None if arguments.require and not _holds_means(loaded) else loaded.truth,
            tolerance=defaults.get("tolerance"),
            **_settings(arguments),
        )
    table = found.summary.reset_index()
    records = json.loads(table.to_json(orient="records"))
    print(json.dumps({"methods": records, "seed": found.seed}) if arguments.json else found)
    _save(arguments, list(table), table.to_numpy().tolist(), found)


def _holds_means(loaded: model.Model) -> bool:
    """A file's truth carries over to other limits only if it gives the means by name."""
    entries = loaded.truth.values() if isinstance(loaded.truth, dict) else loaded.truth
    return entries is not None and all(isinstance(entry, dict) for entry in entries)


def _region(arguments: Namespace, own: Any) -> Region:
    if arguments.require:
        if own is not None:
            _say("note: --require is used in place of the model's own region.")
        return parse_region(arguments.require)
    if not isinstance(own, Region | str | list | tuple):
        raise InputError('Say what is feasible, as in --require "wait <= 6".')
    return as_region(own)


def _settings(arguments: Namespace) -> dict[str, Any]:
    same = ["budget", "max_per_system", "solver", "workers", "progress", "baseline", "common"]
    same += ["store", "check_store", "report", "time_limit"] if hasattr(arguments, "store") else []
    given = {"confidence": methods.value_of(arguments.confidence), "rng": arguments.seed}
    return given | {name: getattr(arguments, name) for name in same}


def _report(result: Report | Threshold, arguments: Namespace) -> None:
    print(json.dumps(result.to_dict()) if arguments.json else result._table().as_text(None))
    if arguments.json:
        for note in result.notes:
            _say(f"note: {note}")
    _save_a_result(result, arguments)


def _save_a_result(result: Report | Threshold, arguments: Namespace) -> None:
    table = result.probes if isinstance(result, Threshold) else result
    columns = table._columns()
    rows = zip(map(label, table.names), *(c.tolist() for c in columns.values()), strict=True)
    _save(arguments, ["name", *columns], rows, result)


def _save(arguments: Namespace, header: list[str], rows: Any, drawable: Any) -> None:
    if arguments.csv:
        write_csv(arguments.csv, header, rows)
    if arguments.html:
        drawable.to_html(arguments.html)
    if arguments.plot:
        _draw(drawable.plot, arguments.plot)
    if getattr(arguments, "map", None):
        _draw(partial(plots.design_map, drawable), arguments.map)


def _draw(plot: Callable[[Any], Any], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5.5), layout="constrained")
    plot(figure.subplots())
    try:
        figure.savefig(path, dpi=150)
    except OSError as error:
        raise InputError(f"Cannot write {path!r}: {error.strerror}.") from error


def _check_destinations(arguments: Namespace) -> None:
    """Find a mistyped path now, and not after the simulation."""
    taken = [getattr(arguments, name, None) for name in ("file", "store")]
    taken.append(model.split(getattr(arguments, "model", None) or "")[0])
    for name in filter(
        None, (getattr(arguments, flag, None) for flag in ("csv", "html", "plot", "map"))
    ):
        path = Path(name)
        if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"Cannot write {name!r}. Name a file in a folder that exists.")
        if any(other and Path(other).resolve() == path.resolve() for other in taken):
            raise InputError(f"Writing {name!r} would overwrite your own file. Name another file.")
    for plot in filter(None, (getattr(arguments, flag, None) for flag in ("plot", "map"))):
        checks.choice("picture format", Path(plot).suffix.lower(), (".png", ".pdf", ".svg", ".jpg"))


@contextlib.contextmanager
def _printing_to_stderr() -> Iterator[None]:
    """Keep what a model prints, from Python, C or a worker, out of the results."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def _say(message: str) -> None:
    print(f"feasopt: {message}", file=sys.stderr)
