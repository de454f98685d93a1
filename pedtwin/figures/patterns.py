"""When and which way a counter's traffic passes: by weekday, by hour and by direction."""

import numpy as np

from pedtwin._core.robust import ratio
from pedtwin.auditing.corrections import CALIBRATED, OK
from pedtwin.figures.history import History
from pedtwin.figures.spans import Spans


def patterns(history: History, spans: Spans) -> dict[str, np.ndarray]:
    """Return the columns of `totals.csv` from `aashto` on, each [P, N]."""
    weekday = np.arange(len(history.counts)) % 7
    sums, days = (
        np.stack([spans.monthly(values * (weekday == day)[:, None]) for day in range(7)], axis=1)
        for values in (history.counts, history.whole)
    )

    def average(weekdays: slice) -> np.ndarray:
        total, number = (
            spans.with_years(values[:, weekdays].sum(axis=1)) for values in (sums, days)
        )
        return ratio(total, number)

    # A weekday that one month lacks leaves that month and its year without the AASHTO average.
    aashto = spans.with_years(ratio(sums, days).mean(axis=1))
    is_full = np.bincount(spans.year) == 12
    aashto[: spans.years] /= np.where(is_full, 12, np.nan)[:, None]
    return {
        "aashto": aashto.round(2),
        "weekday": average(slice(5)).round(2),
        "weekend": average(slice(5, 7)).round(2),
        **_peak_hours(history, spans),
        "direction_1": _first_direction(history, spans).round(4),
        **_busiest_days(history, spans),
    }


def _peak_hours(history: History, spans: Spans) -> dict[str, np.ndarray]:
    """Return the hour of the day with the highest mean count over the sound days, and that mean."""
    repair, periods = history.repair, history.repair.periods
    cell = 24 * periods.month[periods.day] + periods.hour
    size = 24 * len(periods.months)
    hour, peak = np.full((2, len(spans.labels), len(repair.sensors)), np.nan)
    for counter, counts in enumerate(repair.counts.T):
        known = history.sound[periods.day, counter] & ~np.isnan(counts)
        if repair.daily is not None:
            known &= ~repair.daily[:, counter]
        sums, hours = (
            spans.with_years(np.bincount(cell[known], weights, size).reshape(-1, 24))
            for weights in (counts[known], None)
        )
        means = ratio(sums, hours, 0)
        has_any = means.any(axis=1)
        hour[has_any, counter] = means.argmax(axis=1)[has_any]
        peak[has_any, counter] = means.max(axis=1)[has_any]
    return {"peak_hour": hour, "peak": peak.round(2)}


def _first_direction(history: History, spans: Spans) -> np.ndarray:
    """Return the share of the first of two directions, in the hours that no finding touches."""
    repair = history.repair
    share = np.full((len(spans.labels), len(repair.sensors)), np.nan)
    sound = {
        counter: np.isin(repair.flags[:, counter], (OK, CALIBRATED)) & ~np.isnan(parts).any(axis=1)
        for counter, parts in history.channels.items()
        if parts.shape[1] == 2
    }
    for finding in history.findings:
        # Directions that have changed places leave the total, and so its flags, alone.
        fault = finding.fault
        if fault.counter in sound and fault.exact and not fault.puts_in_doubt:
            sound[fault.counter][fault.rows] &= finding.verdict not in ("", "fault")
    for counter, hours in sound.items():
        parts = np.where(hours[:, None], history.channels[counter], 0)
        sums = spans.sums(repair.periods.daily(parts))
        share[:, counter] = ratio(sums[:, 0], sums.sum(axis=1))
    return share


def _busiest_days(history: History, spans: Spans) -> dict[str, np.ndarray]:
    """Return the date and the count of the busiest sound day."""
    counts = np.where(history.sound, history.counts, -1)
    day = np.array([days.start + counts[days].argmax(axis=0) for days in spans.days])
    count = np.take_along_axis(counts, day, axis=0)
    dates = np.asarray(history.repair.periods.dates.strftime("%Y-%m-%d"), object)
    return {
        "busiest_day": np.where(count < 0, "", dates[day]),
        "busiest": np.where(count < 0, np.nan, count.round()),
    }
