"""The self-contained `report.html`."""

import base64
from collections.abc import Mapping
from typing import Any

import jinja2
import yaml

from pedtwin import __version__
from pedtwin.evaluation.results import Results
from pedtwin.report import summary


def render(results: Results, figures: Mapping[str, bytes], config: Mapping[str, Any]) -> str:
    """Return the page, with the PNG `figures` inside it."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("pedtwin.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return templates.get_template("report.html.jinja").render(
        results=results,
        site=results.city.site,
        size=summary.size_line(results.city),
        splits=summary.split_rows(results.city),
        headlines=summary.headline_rows(results),
        attack_header=summary.ATTACK_HEADER,
        attacks=summary.attack_rows(results),
        figures={name: base64.b64encode(png).decode() for name, png in figures.items()},
        config=yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True),
        version=__version__,
    )
