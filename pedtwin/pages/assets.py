"""The pages' script and style, each joined from the files in `static/`."""

from functools import cache
from importlib.resources import files

import jinja2

_STATIC = files("pedtwin.pages") / "static"
# Each may use those before it. Then come all of `views/`, each of which adds itself.
_SCRIPTS = (
    "vendor/uPlot.iife.min.js",
    *("elements.js", "wording.js", "source.js", "app.js"),
    *("chart.js", "counts.js", "history.js", "map.js", "listing.js", "evidence.js", "forms.js"),
)
_STYLES = "vendor/uPlot.min.css", "pages.css"


@cache
def script() -> str:
    """Return all the JavaScript."""
    views = sorted(f"views/{file.name}" for file in (_STATIC / "views").iterdir())
    names = [*_SCRIPTS, *(name for name in views if name.endswith(".js"))]
    return '"use strict";\n' + "\n".join(map(_read, names))


@cache
def style() -> str:
    """Return all the CSS."""
    return "\n".join(map(_read, _STYLES))


def document(title: str, parts: dict[str, str] | None = None) -> str:
    """Return the HTML. With `parts`, in Base64 by name, it holds all that it needs."""
    templates = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = templates.from_string(_read("index.html.jinja"))
    return template.render(title=title, parts=parts, script=script(), style=style())


def _read(name: str) -> str:
    return _STATIC.joinpath(*name.split("/")).read_text(encoding="utf-8")
