"""Load the user's model file, which is a Python program that they asked us to run."""

from __future__ import annotations

import importlib
import importlib.machinery
import importlib.util
import sys
import traceback
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from feasopt._inputs import checks
from feasopt._requirements.reading import read_quantity
from feasopt._results.names import parameters_of
from feasopt._simulation.space import Space
from feasopt._simulation.systems import Batched, accepts, unpack
from feasopt.problems import Problem
from feasopt_solvers.errors import InputError, unknown


@dataclass(frozen=True)
class Model:
    """The systems, with whatever else the file offers for them."""

    systems: Any
    region: Any
    truth: Any
    defaults: dict[str, Any]
    variables: dict[str, Any]

    def with_systems(self, systems: Any) -> Model:
        return replace(self, systems=systems)


def split(reference: str) -> tuple[str, str]:
    source, _, name = reference.rpartition(":")
    return (source, name) if source and name.isidentifier() else (reference, "systems")


def load(reference: str) -> Model:
    """Read ``file.py[:name]`` or ``package.module:name``.

    The variable holds the systems, one system, a ``Problem``, or a function that returns one.
    """
    found, module = _variable(reference, call=True)
    name = split(reference)[1]
    if isinstance(found, Problem):
        return Model(
            found.systems, found.region, found.means, {"tolerance": found.tolerance}, vars(module)
        )
    systems = {name: found} if callable(found) or isinstance(found, Batched) else found
    return Model(
        systems, getattr(module, "region", None), getattr(module, "truth", None), {}, vars(module)
    )


def load_function(reference: str) -> tuple[Any, Model]:
    """Read a function ``f(rng, parameter, ...)``, and the region that may stand beside it."""
    found, module = _variable(reference, call=False)
    if not (callable(found) or isinstance(found, Batched)):
        raise InputError(
            "This needs a function of the parameters, f(rng, load). "
            f"Write {split(reference)[0]}:NAME."
        )
    return found, Model(None, getattr(module, "region", None), None, {}, vars(module))


def _variable(reference: str, call: bool) -> tuple[Any, ModuleType]:
    source, name = split(reference)
    arguments, sys.argv = sys.argv, [source]  # A model that reads flags must not find ours.
    try:
        module = _module(source)
        if not hasattr(module, name):
            public = [key for key in vars(module) if not key.startswith("_")]
            raise InputError(
                f"{unknown(f'variable in {source}', name, public)} Write {source}:NAME."
            )
        found = getattr(module, name)
        return found() if call and callable(found) and accepts(found, 0) else found, module
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Loading {source} failed{location(error)}: {error!r}.") from error
    finally:
        sys.argv = arguments


def objective(text: str | None, loaded: Model) -> Any:
    """Read ``@NAME`` from the model file, and a sum of a grid's parameters as known costs."""
    if text is None:
        return None
    if text.startswith("@"):
        if text[1:] not in loaded.variables:
            public = [key for key in loaded.variables if not key.startswith("_")]
            raise InputError(unknown("variable in the model file", text[1:], public))
        return loaded.variables[text[1:]]
    systems, quantity = loaded.systems, read_quantity(text)
    parameters = (
        systems._levels if isinstance(systems, Space) else parameters_of(unpack(systems)[0])
    )
    names = list(quantity.form.columns)
    if not set(names) <= set(parameters):
        return text
    print(f"feasopt: note: {text!r} is a known cost, from the grid's parameters.", file=sys.stderr)

    def cost(**design: Any) -> float:
        values = checks.numeric(
            f"The parameter {' or '.join(names)}", [[design[key] for key in names]]
        )
        return float(quantity.scale * quantity.form.at(values, names)[0] + quantity.shift)

    return cost


def location(error: BaseException | None) -> str:
    """Say where in the user's own code an exception arose."""
    frames = traceback.extract_tb(error.__traceback__) if error else []
    ours, theirs = str(Path(__file__).parents[1]), ("<", sys.prefix, sys.base_prefix)
    frames = [frame for frame in frames if not frame.filename.startswith((ours, *theirs))]
    return f" at {frames[-1].filename}, line {frames[-1].lineno}" if frames else ""


def _module(source: str) -> ModuleType:
    path = Path(source)
    if not path.is_file():
        if path.suffix != ".py" and all(part.isidentifier() for part in source.split(".")):
            sys.path.append(str(Path.cwd()))
            return importlib.import_module(source)
        raise InputError(f"There is no model file {source!r}. Check the path.")
    import cloudpickle

    # After the standard library, so that a model called queue.py or random.py does not hide it.
    packages = [i for i, entry in enumerate(sys.path) if entry.endswith("-packages")]
    sys.path.insert(min(packages, default=len(sys.path)), str(path.resolve().parent))
    loader = importlib.machinery.SourceFileLoader("_feasopt_model", str(path.resolve()))
    spec = importlib.util.spec_from_file_location(loader.name, loader.path, loader=loader)
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    loader.exec_module(module)
    cloudpickle.register_pickle_by_value(module)
    return module
