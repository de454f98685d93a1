"""The report's figures."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter

from pedtwin._core import clock
from pedtwin.data.stream import WEEK_HOURS
from pedtwin.evaluation.results import Results
from pedtwin.report import maps
from pedtwin.report.canvas import BLUE, GREY, INK, PLAIN_NUMBERS, RED, paint_all

_WIDTH_INCHES = 10


def draw_all(results: Results) -> dict[str, bytes]:
    """Return every figure that applies to this detector, as PNG."""
    painters = {
        "map": _map,
        "predictions": _predictions,
        "scores": _scores,
        "far": _running_far,
        "delays": _delays,
    }
    return paint_all(painters, results, results.city.site.simulated)


def _map(results: Results) -> Figure | None:
    if np.isnan(results.city.site.positions).all():
        return None
    site, figure = results.city.site, Figure((_WIDTH_INCHES, 8))
    axes = figure.subplots()
    maps.draw_streets(axes, site.graph)
    if results.snapshot is not None:
        walkers = np.maximum(results.snapshot.flows.reshape(-1, 2).sum(axis=1), 1)
        # A few deserted streets would otherwise take up most of the colours.
        norm = LogNorm(np.quantile(walkers, 0.01), walkers.max())
        when = results.snapshot.time.tz_convert(site.timezone)
        label = f"Pedestrians, both directions, {when:%a %d %b %Y, %H:%M}"
        maps.add_colour_bar(figure, maps.colour_streets(axes, site, walkers, norm), label, axes)
    maps.frame(axes, maps.draw_counters(axes, site, range(site.n_sensors), "counter"))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1))
    return figure


def _predictions(results: Results) -> Figure | None:
    week, site = results.test.hours(None, WEEK_HOURS), results.city.site
    forecast = week.scores.forecast
    if forecast is None:
        return None
    times = _local_times(results)[:WEEK_HOURS]
    counts = np.where(week.stream.mask[0], week.stream.counts[0], np.nan)
    low, high = forecast.quantile(0.05)[0], forecast.quantile(0.95)[0]
    readings = week.stream.mask[0].sum(dim=0).numpy()
    reporting = np.flatnonzero(readings >= readings.max() / 2)
    ranked = reporting[np.argsort(-np.nansum(counts[:, reporting], axis=0))]
    shown = list(dict.fromkeys(ranked[[0, len(ranked) // 2, -1]]))

    reading = "counted" if site.has_counts else "read"
    figure = Figure((_WIDTH_INCHES, 0.6 + 2 * len(shown)))
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, i in zip(panels, shown, strict=True):
        axes.fill_between(times, low[:, i], high[:, i], color="#c9dcef", label="90% interval")
        axes.plot(times, forecast.mean[0, :, i], color=BLUE, linewidth=1, label="predicted")
        axes.plot(times, counts[:, i], ".", color=INK, markersize=3, label=reading)
        title = ": ".join(filter(None, [f"Counter {site.sensors[i]}", site.labels[i]]))
        if site.has_counts:
            axes.set(title=title, ylabel="pedestrians", ylim=(0, None))
        else:
            axes.set(title=site.sensors[i])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _scores(results: Results) -> Figure:
    alarms, times = results.alarms, _local_times(results)
    figure = Figure((_WIDTH_INCHES, 3.6))
    axes = figure.subplots()
    axes.plot(times, alarms.scores, color=BLUE, linewidth=0.4, label="score")
    finite = np.where(np.isfinite(alarms.thresholds), alarms.thresholds, np.nan)
    axes.plot(times, finite, color=INK, linewidth=1.2, label="threshold")
    axes.plot(times[alarms.raised], alarms.scores[alarms.raised], ".", color=RED, label="alarm")
    if (blind := np.isposinf(alarms.thresholds)).any():
        full_height = axes.get_xaxis_transform()
        label = "infinite threshold"
        axes.fill_between(times, 0, 1, blind, color="#f6dfb2", transform=full_height, label=label)
    if (labels := _labels(results)).any():
        shade: dict[str, Any] = {"color": "#e4e0f2", "transform": axes.get_xaxis_transform()}
        axes.fill_between(times, 0, 1, labels, label="labelled anomaly", zorder=0, **shade)
    scores = alarms.scores[alarms.scored]
    if scores.min() > 0 and scores.max() > 10 * np.median(scores):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(PLAIN_NUMBERS)
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set_ylabel("score")
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _running_far(results: Results) -> Figure:
    alarms, times = results.alarms, _local_times(results)
    raised = pd.Series(np.where(alarms.scored & ~_labels(results), alarms.raised, np.nan))
    # The first few hours would show a rate of 0 or 100%, and say nothing.
    week = max(WEEK_HOURS * 3600 // results.city.site.step, 1)
    settled = min(week, len(raised) // 2)
    figure = Figure((_WIDTH_INCHES, 3))
    axes = figure.subplots()
    recent = raised.rolling(4 * week, min_periods=settled).mean()
    axes.plot(times, recent, color=GREY, label="last four weeks")
    axes.plot(times, raised.expanding(settled).mean(), color=BLUE, label="since the start")
    axes.axhline(results.plan.far, color=INK, linestyle="--", linewidth=1, label="target")
    axes.set(ylabel="hours with an alarm", ylim=(0, None))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def _delays(results: Results) -> Figure | None:
    if not results.outcomes:
        return None
    figure = Figure((_WIDTH_INCHES, 4))
    panels = figure.subplots(1, 2, sharey=True)
    for index, (name, outcome) in enumerate(results.outcomes.items()):
        hours = np.arange(outcome.alarms.shape[1])
        style: dict[str, Any] = {"color": f"C{index % 10}", "linestyle": ":" if index > 10 else "-"}
        if name == "none":  # on top, since weak attacks follow it exactly
            style = {"color": INK, "linestyle": "--", "linewidth": 1.2, "zorder": 3}
        for axes, delays in zip(panels, (outcome.delays, outcome.attributable_delays), strict=True):
            detected = (delays[:, None] <= hours).mean(axis=0)
            axes.step(hours, detected, where="post", label=name, **style)
    for axes, title in zip(panels, ("Any alarm", "Attributable alarms"), strict=True):
        axes.set(title=title, xlabel="hours since the onset", ylim=(-0.02, 1.02))
    panels[0].set_ylabel("episodes detected")
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def _labels(results: Results) -> np.ndarray:
    labels, test = results.city.labels, results.city.splits.test
    return np.zeros(len(test), bool) if labels is None else labels[test.rows]


def _local_times(results: Results) -> np.ndarray:
    city = results.city
    return clock.wall_clock(city.times(city.splits.test), city.site.timezone).to_numpy()
