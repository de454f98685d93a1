"""A run's `report.html`."""

from collections.abc import Mapping
from typing import Any

import yaml

from pedtwin import __version__
from pedtwin.evaluation.results import Results
from pedtwin.report import page, summary


def render(results: Results, figures: Mapping[str, bytes], config: Mapping[str, Any]) -> str:
    """Return a run's `report.html`."""
    return page.fill(
        "report",
        figures,
        title=results.title,
        simulated=results.city.site.simulated,
        results=results,
        site=results.city.site,
        size=summary.size_line(results.city),
        splits=summary.split_rows(results.city),
        headlines=summary.headline_rows(results.metrics),
        attack_header=summary.ATTACK_HEADER,
        attacks=summary.attack_rows(results.metrics),
        fault_header=summary.FAULT_HEADER,
        faults=summary.fault_rows(results.metrics),
        suspect_header=summary.SUSPECT_HEADER,
        suspects=summary.suspect_rows(results),
        config=yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True),
        version=__version__,
    )
