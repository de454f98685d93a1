"""Makes the README and CONTRIBUTING pages of the site, so that each is written once."""

from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the pages that lie outside `docs/`, with their links as seen from inside it."""
    for name, page in _OUTSIDE.items():
        text = Path(config.docs_dir, "..", name).read_text(encoding="utf-8")
        text = text.replace("](docs/", "](").replace("](CONTRIBUTING.md", "](contributing.md")
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Lead links to those pages to their copies."""
    for name, page in _OUTSIDE.items():
        markdown = markdown.replace(f"../{name}", page)
    return markdown
