"""Pack a user's systems for workers that cannot import the script, notebook or file they are in."""

from __future__ import annotations

import functools
import io
import sys
from collections.abc import Callable
from typing import Any

_CACHED = type(functools.cache(len))


def packed(thing: Any, seen: Callable[[Any], bool] | None = None) -> bytes:
    """Pickle it by value. A part that ``seen`` is true of is left out."""
    import cloudpickle

    class Packer(cloudpickle.Pickler):
        def reducer_override(self, part: Any) -> Any:
            # Pickle would send a cached function by name, though what it wraps goes by value.
            if isinstance(part, _CACHED) and not _importable(part):
                return _cached, (part.__wrapped__, part.cache_parameters())
            return super().reducer_override(part)

    class Finder(Packer):
        def persistent_id(self, part: Any) -> str | None:
            return "left out" if seen is not None and seen(part) else None

    (Packer if seen is None else Finder)(file := io.BytesIO()).dump(thing)
    return file.getvalue()


def _importable(function: Any) -> bool:
    import cloudpickle

    name = function.__module__
    found = functools.reduce(
        lambda owner, part: getattr(owner, part, None),
        getattr(function, "__qualname__", "<none>").split("."),
        sys.modules.get(name),
    )
    return found is function and name not in (
        "__main__",
        *cloudpickle.list_registry_pickle_by_value(),
    )


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
