"""The manual's snippets and the examples run, and what they are said to print is what they do."""

import contextlib
import io
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import feasopt
from feasopt_solvers import registry

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NO_FLAGS = ("inventory", "model", "backend")  # these are run by other tests
SCRIPTS = sorted(p for p in (ROOT / "examples").rglob("[!_]*.py") if p.stem not in NO_FLAGS)
BLOCK = re.compile(
    r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE
)


def python(*words, **settings):
    done = subprocess.run(
        [sys.executable, *words], capture_output=True, encoding="utf-8", **settings
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    text, namespace = page.read_text("utf-8"), {"__name__": "snippet"}
    for link in re.findall(r"\]\((?!http)([^)#]+)", BLOCK.sub("", text)):
        assert (page.parent / link).exists(), link
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})
    for language, code, shown in BLOCK.findall(text):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if language == "python":
                exec(compile(code, page.name, "exec"), namespace)
            for line in code.replace("\\\n", " ").splitlines() if language == "sh" else ():
                if line.startswith("feasopt "):
                    print(python("-m", *shlex.split(line, comments=True)), end="")
        assert not shown or not printed.getvalue() or printed.getvalue() == shown


def test_the_reference_and_the_site_leave_nothing_out():
    reference, site = ((ROOT / name).read_text("utf-8") for name in ("docs/api.md", "mkdocs.yml"))
    shown = set(re.findall(r"^::: feasopt\.(\w+)$", reference, re.MULTILINE))
    assert shown == set(feasopt.__all__) - {"__version__"}
    assert not [page.name for page in PAGES[1:] if f": {page.name}" not in site]


@pytest.mark.example
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_example(script, tmp_path):
    assert python(script, "--quick", cwd=tmp_path)


def test_the_demo_fits_a_screen_checks_itself_and_draws(tmp_path):
    lines = python(ROOT / "examples" / "inventory.py", cwd=tmp_path).splitlines()
    assert len(lines) <= 40 and max(map(len, lines)) <= 100
    assert "0 wrong" in "\n".join(lines) and (tmp_path / "inventory.png").exists()
    assert "inventory.html" in lines[-1] and "Choose " in (tmp_path / "inventory.html").read_text(
        "utf-8"
    )
