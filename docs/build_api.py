"""Write api.md from the docstrings of everything public. Run it with ``make api``."""

import inspect
import re
import sys
from collections.abc import Iterator
from enum import EnumType
from pathlib import Path
from types import ModuleType
from typing import Any

import feasopt

# Users receive these, or subclass or look into them. Their constructors are not promised.
_MADE_BY_US = {"Answer", "Batch", "Capability", "Comparison", "Hyperplane", "Method"}
_MADE_BY_US |= {"Probability", "Region", "Result", "Run", "Status"}
_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)


def public(module: ModuleType = feasopt) -> Iterator[tuple[str, Any]]:
    """Yield each public name in full: a module's own, then those of its modules."""
    members = {name: getattr(module, name) for name in module.__all__ if name[0] != "_"}
    for name, member in members.items():
        if not inspect.ismodule(member):
            yield f"{module.__name__}.{name}", member
    for member in filter(inspect.ismodule, members.values()):
        yield from public(member)


def attributes(cls: Any) -> Iterator[tuple[str, Any]]:
    """Yield the public methods and properties that a class itself defines, or its values."""
    if isinstance(cls, EnumType):
        yield from ((entry.name, entry) for entry in cls)
        return
    for name, member in vars(cls).items() if inspect.isclass(cls) else ():
        if name[0] != "_" and (isinstance(member, property) or inspect.isroutine(member)):
            yield name, getattr(cls, name)


def signature(member: Any) -> str:
    """Return the parameters without their types; nothing for what is not called directly."""
    plain = getattr(member, "__init__", None) if inspect.isclass(member) else member
    if not inspect.isfunction(plain) or member.__name__ in _MADE_BY_US:
        return ""
    parameters = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for parameter in inspect.signature(plain).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(parameters))


def markdown(member: Any) -> str:
    """Turn a NumPy-style docstring into Markdown."""
    summary, *sections = _SECTION.split(inspect.cleandoc(member.__doc__ or ""))
    parts = [summary.strip()]
    for title, text in zip(sections[::2], map(str.strip, sections[1::2]), strict=True):
        if title == "Examples":
            parts.append(f"```pycon\n{text}\n```")
        elif title == "Notes":
            parts.append(text)
        else:
            entries = re.sub(r"^(\S.*)\n    ", r"- `\1`: ", text, flags=re.MULTILINE)
            parts.append(f"{title}:\n\n{entries.replace('    ', '  ')}")
    return re.sub(r"(?<!`)``(?!`)", "`", "\n\n".join(parts))


def page() -> str:
    lines, seen = ["# API reference", "Built from the docstrings. Nothing else is public."], set()
    for name, member in public():
        module, _, short = name.rpartition(".")
        if module not in seen:
            seen.add(module)
            lines += [f"## {module}", markdown(sys.modules[module])]
        lines += [f"### {short}", f"`{name}{signature(member)}`", markdown(member)]
        if isinstance(member, EnumType):
            lines.append(", ".join(f"`{entry}`" for entry, _ in attributes(member)))
            continue
        for key, attribute in attributes(member):
            if attribute.__doc__:
                lines.append(f"**`.{key}{signature(attribute)}`** {markdown(attribute)}")
    return "\n\n".join(filter(None, lines)) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
