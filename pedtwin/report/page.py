"""Self-contained HTML pages."""

import base64
from collections.abc import Mapping
from typing import Any

import jinja2


def fill(template: str, figures: Mapping[str, bytes], **values: Any) -> str:
    """Return a page with the images `figures` inside it. All of `values` are escaped."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("pedtwin.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    encoded = {name: base64.b64encode(png).decode() for name, png in figures.items()}
    return templates.get_template(f"{template}.html.jinja").render(figures=encoded, **values)
