"""The manual's snippets and the examples run, and what they are said to print is what they do."""

import contextlib
import io
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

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


def test_the_api_reference_is_up_to_date():
    built = runpy.run_path(str(ROOT / "docs" / "build_api.py"))["page"]()
    assert built == (ROOT / "docs" / "api.md").read_text("utf-8"), "run: make api"


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_example(script, tmp_path):
    assert python(script, "--quick", cwd=tmp_path)


def test_the_demo_gets_seventy_right():
    assert int(re.search(r"(\d+) of 77 right", python(ROOT / "examples" / "inventory.py"))[1]) >= 70
