"""The rows of text that the page and the terminal both show."""

from collections.abc import Mapping

import pandas as pd

from pedtwin.data.city import City
from pedtwin.evaluation.results import Results, attacks_table

ATTACK_HEADER = ("Attack", "Delay", "Missed", "Attributable delay", "Attributable missed")
SUSPECT_HEADER = ("Counter", "Alarms", "Latest", "Kind", "Observed", "Believed")

_LISTED_SUSPECTS = 10
_HEADLINES = (
    ("test/mae", "MAE (pedestrians)", ".1f"),
    ("test/crps", "CRPS (pedestrians)", ".1f"),
    ("test/kl", "KL (nats)", ".3f"),
    ("test/coverage90", "90% interval coverage", ".1%"),
    ("test/far", "False-alarm rate", ".2%"),
    ("test/blind", "Hours with no threshold", ".2%"),
    ("test/matched_far", "Matched false-alarm rate", ".2%"),
    ("adversary/whitebox/damage", "Undetected damage", ".0%"),
    ("cost/train_seconds", "Training (s)", ",.1f"),
    ("cost/score_ms", "Scoring an hour (ms)", ".2f"),
)


def size_line(city: City) -> str:
    """Say how large the city is."""
    graph = city.site.graph
    if not city.site.has_streets:
        return f"{city.site.n_sensors} counters, no streets"
    return (
        f"{city.site.n_sensors} counters, {graph.n_junctions:,} junctions, "
        f"{graph.n_segments:,} directed segments"
    )


def split_rows(city: City) -> list[tuple[str, str]]:
    """Return each split's name, and its local dates and usable hours."""
    rows = []
    for name, span in city.splits.named().items():
        hours = sum(map(len, city.splits.blocks(span)))
        rows.append((name, f"{city.period(span)}, {hours:,} hours"))
    return rows


def headline_rows(metrics: Mapping[str, float | None]) -> list[tuple[str, str]]:
    """Return a label and a value for each headline metric that is defined."""
    values = ((label, metrics.get(key), style) for key, label, style in _HEADLINES)
    return [(label, format(value, style)) for label, value, style in values if value is not None]


def attack_rows(metrics: Mapping[str, float | None]) -> list[tuple[str, ...]]:
    """Return the rows under `ATTACK_HEADER`."""
    return [
        (name, _hours(delay), f"{missed:.0%}", _hours(own_delay), f"{own_missed:.0%}")
        for name, delay, missed, own_delay, own_missed in attacks_table(metrics).to_numpy()
    ]


def suspect_rows(results: Results) -> list[tuple[str, ...]]:
    """Return the rows under `SUSPECT_HEADER`: the counters that lead the most alarms."""
    leading, rows = results.suspects_table().drop_duplicates("time"), []
    for sensor, alarms in leading["sensor"].value_counts().head(_LISTED_SUSPECTS).items():
        last = leading[leading["sensor"] == sensor].iloc[-1]
        when = f"{last['time'].tz_convert(results.city.site.timezone):%Y-%m-%d %H:%M}"
        counts = ("–" if pd.isna(last[k]) else f"{last[k]:,.0f}" for k in ("observed", "believed"))
        kind = "–" if pd.isna(last["kind"]) else last["kind"]
        rows.append((f"{sensor} {last['name']}", str(alarms), when, kind, *counts))
    return rows


def _hours(median: float | None) -> str:
    return "never" if median is None else f"{median:g} h"
