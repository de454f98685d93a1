"""The figures that sum up one attack over its episodes."""

import numpy as np

from pedtwin import metrics
from pedtwin.conformal.rules import Alarms
from pedtwin.evaluation.episodes import Outcome

_NAMING_HOUR = 24


def delay_measures(outcome: Outcome) -> dict[str, float | None]:
    """Return the quartiles of both kinds of delay, and the shares missed."""
    measures = {}
    for kind, delays in ("", outcome.delays), ("attributable_", outcome.attributable_delays):
        summary = metrics.summarise_delays(delays)
        measures[f"{kind}delay"] = summary.median
        measures[f"{kind}delay_q1"] = summary.lower_quartile
        measures[f"{kind}delay_q3"] = summary.upper_quartile
        measures[f"{kind}missed"] = summary.missed
    return measures


def naming_measures(outcome: Outcome) -> dict[str, float | None]:
    """Return how well the evidence points at the compromised counters, if there is any.

    Chance can shift an alarm by an hour, and so make it attributable. It seldom names a liar too.
    """
    if np.isnan(outcome.exposed).all():
        return {}
    delays = metrics.attributable_delay(outcome.alarms & outcome.named, outcome.clean_alarms)
    summary, hour = metrics.summarise_delays(delays), min(_NAMING_HOUR, outcome.rows.shape[1]) - 1
    return {
        "named_delay": summary.median,
        "named_missed": summary.missed,
        "top_suspects": float(np.nanmean(outcome.exposed[:, hour])),
    }


def range_measures(outcome: Outcome, clean: Alarms) -> dict[str, float | None]:
    """Splice each episode by itself into the `clean` test split, and average its range metrics.

    Hours with no readings are left out, and so are episodes in which a metric is undefined.
    """
    found: dict[str, list[float]] = {}
    for rows, attacked, raised in zip(outcome.rows, outcome.scores, outcome.alarms, strict=True):
        labels = np.zeros(len(clean.scores), bool)
        scores, alarms = clean.scores.copy(), clean.raised.copy()
        labels[rows], scores[rows], alarms[rows] = True, attacked, raised
        labels, scores, alarms = (series[clean.scored] for series in (labels, scores, alarms))
        for name, value in series_measures(labels, scores, alarms).items():
            found.setdefault(name, []).extend([] if value is None else [value])
    return {name: float(np.mean(values)) if values else None for name, values in found.items()}


def series_measures(
    labels: np.ndarray, scores: np.ndarray, alarms: np.ndarray
) -> dict[str, float | None]:
    """Return the range metrics of one series. All three arguments are [T]."""
    volume = metrics.vus(labels, scores)
    return {
        "vus_pr": volume.pr,
        "vus_roc": volume.roc,
        "pate": metrics.pate(labels, scores),
        "affiliation_f1": metrics.affiliation(labels, alarms).f1,
        "point_adjusted_f1": metrics.point_adjusted_f1(labels, alarms),
    }
