"""MkDocs hooks. The README becomes the home page, and each linked example becomes a page."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
# A link from a page, or from the README, to a file outside docs/.
OUTSIDE = re.compile(r"\]\((?:\.\./)?((?:examples/[\w/.]+|LICENSE))\)")


def on_files(files: Any, config: Any) -> Any:
    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    pages = [file.content_string for file in files.documentation_pages()]
    for name in sorted({name for page in pages for name in OUTSIDE.findall(page)}):
        language = "python" if name.endswith(".py") else "text"
        page = f"# {name}\n\n````{language}\n{(ROOT / name).read_text('utf-8')}````\n"
        files.append(File.generated(config, f"{name}.md", content=page))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return OUTSIDE.sub(r"](\1.md)", markdown)
