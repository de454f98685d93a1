"""Hides weeks and months of real counts, and measures how well they are repaired."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pedtwin._core import robust
from pedtwin.auditing.analysis import analyse
from pedtwin.auditing.repair import Repair, repair
from pedtwin.data.days import Periods
from pedtwin.figures.history import History
from pedtwin.figures.totals import totals

_HIDDEN_AT_ONCE = {"week": 1.0, "month": 0.4}  # the share of counters, each at its own time
_RIVAL_WEEKS = 5  # on either side, so that they reach across a month
_MIN_DAYS, _MAX_ESTIMATED = 300, 0.01  # of a counter's year, for its average to pass for true


def trials(grid: pd.DataFrame, timezone: str, wanted: int, seed: int = 0) -> pd.DataFrame:
    """Return a row for each method and each of about `wanted` hidden weeks, and as many months.

    `grid` holds one year, and no method sees any other.
    """
    rng, findings = np.random.default_rng(seed), analyse(grid, timezone).findings
    truth = repair(grid, timezone, findings)
    periods, true_totals = truth.periods, totals(History(truth)).set_index(["sensor", "period"])
    true_days = periods.daily(truth.counts)
    rows: list[dict[str, Any]] = []
    for length, share in _HIDDEN_AT_ONCE.items():
        choices = dict(_stretches(truth, true_totals, length))
        if not choices:
            continue
        at_once = max(round(share * len(choices)), 1)
        for _ in range(math.ceil(wanted / at_once)):
            counters = rng.permutation(list(choices))[:at_once]
            hidden = {int(c): choices[c][rng.integers(len(choices[c]))] for c in counters}
            holed = grid.to_numpy(copy=True)
            for counter, days in hidden.items():
                holed[np.isin(periods.day, days), counter] = np.nan
            frame = pd.DataFrame(holed, grid.index, grid.columns)
            ours = repair(frame, timezone, findings)
            our_totals = totals(History(ours)).set_index(["sensor", "period"])
            trusted = np.where(ours.replaced, np.nan, holed)
            estimates = {"repair": periods.daily(ours.counts), **rivals(trusted, periods, rng)}
            for counter, days in hidden.items():
                sensor, date = grid.columns[counter], periods.dates[days[len(days) // 2]]
                key = sensor, f"{date:%Y}" if length == "month" else f"{date:%Y-%m}"
                true, given = (table.loc[[key]].iloc[0] for table in (true_totals, our_totals))
                counted = true_days[days, counter]
                for method, daily in estimates.items():
                    off = daily[days, counter] - counted
                    covered = given["low"] <= true["repaired"] <= given["high"]
                    rows.append(
                        {
                            "hidden": length,
                            "method": method,
                            "stretch": (sensor, date),
                            "daily": abs(off) / counted,
                            "missed": abs(off).sum(),
                            "counted": counted.sum(),
                            "average": abs(off.sum()) / (true["repaired"] * true["days"]),
                            "covered": float(covered) if method == "repair" else np.nan,
                        }
                    )
    return pd.DataFrame(rows)


def rivals(trusted: np.ndarray, periods: Periods, rng: np.random.Generator) -> dict[str, Any]:
    """Return [D, N] the daily totals that simpler methods would fill in."""
    whole = periods.daily(np.isnan(trusted)) <= periods.daily(periods.repeated)[:, None]
    daily = np.where(whole & periods.whole[:, None], periods.daily(trusted), np.nan)
    weeks = [k for k in range(-_RIVAL_WEEKS, _RIVAL_WEEKS + 1) if k]
    mean = robust.mean(daily)

    def nearby(values: np.ndarray) -> np.ndarray:
        table = pd.DataFrame(values)
        return robust.median(np.stack([table.shift(7 * k).to_numpy() for k in weeks]))

    def city_day(expected: np.ndarray) -> np.ndarray:
        return robust.filled(robust.median(robust.ratio(daily, expected), axis=1), 1)[:, None]

    # Counters come and go, so the first estimate is refined against each one's nearby weeks.
    city = city_day(mean)
    expected = nearby(robust.ratio(daily, city)) * city
    city = city * city_day(expected)
    known = [column[np.isfinite(column)] for column in daily.T]
    return {
        # The factoring that count programmes use: the counter's usual share of the city's day.
        "city_factor": robust.filled(nearby(robust.ratio(daily, city)), mean) * city,
        "nearby_weeks": robust.filled(nearby(daily), mean),
        "ignored": np.broadcast_to(mean, daily.shape),  # as an average of the other days has it
        "random_day": np.column_stack(
            [rng.choice(k if len(k) else [0], len(daily)) for k in known]
        ),
    }


def summary(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return the errors of `trials`, by `keys`.

    `average` is that of the year for a hidden month, and that of the month for a hidden week.
    """

    def errors(group: pd.DataFrame) -> pd.Series:
        daily = np.concatenate(list(group["daily"]))
        figures = {
            "trials": len(group),
            "distinct": group["stretch"].nunique(),
            "daily_mean": daily.mean(),
            "daily_median": np.median(daily),
            "daily_weighted": group["missed"].sum() / group["counted"].sum(),
            "average_mean": group["average"].mean(),
            "average_q90": group["average"].quantile(0.9),
            "coverage": group["covered"].mean(),
        }
        return pd.Series(figures)

    table = pd.DataFrame(rows.groupby([*keys, "hidden", "method"], sort=False).apply(errors))
    return table.round(4).astype({"trials": int, "distinct": int}).reset_index()


def _stretches(
    truth: Repair, true_totals: pd.DataFrame, length: str
) -> Iterator[tuple[int, list[np.ndarray]]]:
    """Yield each counter with the stretches of days that it counted whole, bar its first."""
    periods = truth.periods
    # One hour may be an estimate, since some publishers lose the last hour of every month.
    sound = periods.daily(truth.replaced) <= 1
    sound &= periods.daily(np.isnan(truth.counts) & ~truth.skipped) == 0
    sound &= periods.whole[:, None] & (periods.daily(truth.counts) > 0)
    if length == "month":
        stretches = [np.flatnonzero(periods.month == month) for month in range(len(periods.months))]
        stretches = [days for days in stretches if len(days) >= 28]
    else:
        stretches = [np.arange(first, first + 7) for first in range(len(sound) - 6)]
    year = str(periods.local[0].year)
    for counter, sensor in enumerate(truth.sensors):
        is_sound = sound[:, counter]
        total: Any = true_totals.reindex([(sensor, year)]).iloc[0]
        if length == "month" and not (
            total["days"] >= _MIN_DAYS and total["estimated"] <= _MAX_ESTIMATED
        ):
            continue
        if usable := [
            days for days in stretches if days[0] > is_sound.argmax() and is_sound[days].all()
        ]:
            yield counter, usable
