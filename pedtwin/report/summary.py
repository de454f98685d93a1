"""The rows of text that the page and the terminal both show."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pedtwin._core import clock
from pedtwin._core.text import many
from pedtwin.data.city import City
from pedtwin.evaluation.results import Results, attacks_table
from pedtwin.graph.sensor_network import Balances

ATTACK_HEADER = ("Attack", "Skill", "Delay", "Missed", "Attributable delay", "Attributable missed")
FAULT_HEADER = ("Fault", "Found", "At random", "Skill of alarms")
SUSPECT_HEADER = ("Counter", "Alarms", "Latest", "Kind", "Observed", "Believed")

_LISTED_SUSPECTS = 10
LABELLED = (
    ("labelled/vus_pr", "VUS-PR", ".3f"),
    ("labelled/vus_roc", "VUS-ROC", ".3f"),
    ("labelled/pate", "PATE", ".3f"),
    ("labelled/affiliation_f1", "Affiliation F1", ".3f"),
    ("labelled/batadal", "BATADAL score", ".3f"),
    ("labelled/found", "Anomalies with an alarm", ".0%"),
    ("labelled/true_positive_rate", "Labelled rows with one", ".0%"),
)
_HEADLINES = (
    *LABELLED,
    ("test/skill", "Skill (0 is chance)", "z.2f"),
    ("test/found", "Faults found", ".0%"),
    ("test/found_by_chance", "Found at random", ".0%"),
    ("test/load", "Findings a counter-year", ".1f"),
    ("test/covered", "Clean hours in findings", ".1%"),
    ("test/mae", "MAE{}", ".1f"),
    ("test/crps", "CRPS{}", ".1f"),
    ("test/kl", "KL (nats)", ".3f"),
    ("test/coverage90", "90% interval coverage", ".1%"),
    ("test/far", "False-alarm rate", ".2%"),
    ("test/blind", "Hours with no threshold", ".2%"),
    ("test/matched_far", "Matched false-alarm rate", ".2%"),
    ("adversary/whitebox/damage", "Undetected damage", ".0%"),
    ("adversary/whitebox/unnamed_damage", "Damage that names no liar", ".0%"),
    ("adversary/certified/damage", "Certified bound on that", ".0%"),
    ("adversary/certified/net_damage", "Certified bound on the totals", ".0%"),
    ("cost/train_seconds", "Training (s)", ",.1f"),
    ("cost/score_ms", "Scoring an hour (ms)", ".2f"),
)


def size_line(city: City) -> str:
    """Say how large the city is."""
    graph, network = city.site.graph, city.site.network
    if not city.site.has_counts:
        size = f"{many(city.site.n_sensors, 'sensor')}, every {clock.duration(city.site.step)}"
        if network is None:
            return f"{size}, no graph"
        links, balances = (
            many(len(network.ends), "link"),
            many(len(Balances.of(network)), "balance"),
        )
        return f"{size}, {many(len(network.nodes), 'node')}, {links}, {balances}"
    if not city.site.has_streets:
        return f"{city.site.n_sensors} counters, no streets"
    return (
        f"{city.site.n_sensors} counters, {graph.n_junctions:,} junctions, "
        f"{graph.n_segments:,} directed segments"
    )


def split_rows(city: City) -> list[tuple[str, str]]:
    """Return each split's name, and its local dates and usable hours."""
    rows, unit = [], "hours" if city.site.step == 3600 else "rows"
    for name, span in city.splits.named().items():
        hours = sum(map(len, city.splits.blocks(span)))
        rows.append((name, f"{city.period(span)}, {hours:,} {unit}"))
    return rows


def headline_rows(metrics: Mapping[str, float | None]) -> list[tuple[str, str]]:
    """Return a label and a value for each headline metric that is defined."""
    unit = "" if metrics.get("data/real") else " (pedestrians)"
    values = ((label.format(unit), metrics.get(key), style) for key, label, style in _HEADLINES)
    return [(label, format(value, style)) for label, value, style in values if value is not None]


def attack_rows(metrics: Mapping[str, float | None]) -> list[tuple[str, ...]]:
    """Return the rows under `ATTACK_HEADER`."""
    return [
        (
            row["attack"],
            _with_interval(row, "skill", ".2f"),
            *(_hours(row["delay"]), f"{row['missed']:.0%}"),
            *(_hours(row["attributable_delay"]), f"{row['attributable_missed']:.0%}"),
        )
        for row in attacks_table(metrics).to_dict("records")
        if row["found"] is None
    ]


def fault_rows(metrics: Mapping[str, float | None]) -> list[tuple[str, ...]]:
    """Return the rows under `FAULT_HEADER`."""
    return [
        (
            row["attack"],
            _with_interval(row, "found", ".0%"),
            f"{row['found_by_chance']:.0%}",
            _with_interval(row, "skill", ".2f"),
        )
        for row in attacks_table(metrics).to_dict("records")
        if row["found"] is not None
    ]


def interval(low: float | None, high: float | None, style: str) -> str:
    """Return an interval as it follows its figure, or nothing if there is none."""
    return "" if pd.isna(low) else f" [{low:z{style}}, {high:z{style}}]"


def suspect_rows(results: Results) -> list[tuple[str, ...]]:
    """Return the rows under `SUSPECT_HEADER`: the counters that lead the most alarms."""
    leading, rows = results.suspects_table().drop_duplicates("time"), []
    style = ",.0f" if results.city.site.has_counts else ",.4g"
    for sensor, alarms in leading["sensor"].value_counts().head(_LISTED_SUSPECTS).items():
        last = leading[leading["sensor"] == sensor].iloc[-1]
        when = f"{last['time'].tz_convert(results.city.site.timezone):%Y-%m-%d %H:%M}"
        counts = (
            "–" if pd.isna(last[k]) else f"{last[k]:{style}}" for k in ("observed", "believed")
        )
        kind = "–" if pd.isna(last["kind"]) else last["kind"]
        rows.append((f"{sensor} {last['name']}", str(alarms), when, kind, *counts))
    return rows


def _with_interval(row: Mapping[Any, Any], key: str, style: str) -> str:
    if row[key] is None:
        return "–"
    return f"{row[key]:z{style}}" + interval(row[f"{key}_low"], row[f"{key}_high"], style)


def _hours(median: float | None) -> str:
    return "never" if median is None else f"{median:g} h"
