"""Self-contained HTML pages."""

import base64
from collections.abc import Mapping
from typing import Any

import jinja2
import yaml

from pedtwin import __version__
from pedtwin.evaluation.results import Results
from pedtwin.report import summary


def fill(template: str, figures: Mapping[str, bytes], **values: Any) -> str:
    """Return a page with the PNG `figures` inside it. All of `values` are escaped."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("pedtwin.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    encoded = {name: base64.b64encode(png).decode() for name, png in figures.items()}
    return templates.get_template(f"{template}.html.jinja").render(figures=encoded, **values)


def render(results: Results, figures: Mapping[str, bytes], config: Mapping[str, Any]) -> str:
    """Return a run's `report.html`."""
    return fill(
        "report",
        figures,
        title=results.title,
        simulated=results.city.site.simulated,
        results=results,
        site=results.city.site,
        size=summary.size_line(results.city),
        splits=summary.split_rows(results.city),
        headlines=summary.headline_rows(results),
        attack_header=summary.ATTACK_HEADER,
        attacks=summary.attack_rows(results),
        suspect_header=summary.SUSPECT_HEADER,
        suspects=summary.suspect_rows(results),
        config=yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True),
        version=__version__,
    )
