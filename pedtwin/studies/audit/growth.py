"""How far growth is moved by counters that step, come and go, and whether its interval covers."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pedtwin.figures.growth import ALL, LikeForLike
from pedtwin.figures.history import History
from pedtwin.studies.audit.methods import Counts, history_of

STEP, STEPPED, COMING = 0.6, 1 / 5, 1 / 4
"""The size of a step, up or down; the shares of the counters that step, and that come or go."""

TRUE_RISE = 0.05
_MOST_MISSING = 0.1  # of a year's days, by Eco-Counter's rule
_LEAST_HOURS = 19  # of a day, for the rivals to use it


def perturbed(counts: Counts, rng: np.random.Generator) -> Counts:
    """Return a copy in which some counters step, and others begin or end, each at any hour."""
    values = counts.grid.to_numpy(np.float32, copy=True)
    order, sign = rng.permutation(values.shape[1]), rng.choice([-1, 1])
    stepped, coming = (round(share * len(order)) for share in (STEPPED, COMING))
    for number, counter in enumerate(order[: stepped + coming]):
        row, sign = rng.integers(len(values)), -sign
        if number < stepped:
            values[row:, counter] = np.rint(values[row:, counter] * (1 + sign * STEP))
        else:
            values[slice(row) if sign > 0 else slice(row, None), counter] = np.nan
    return counts.with_values(values)


def network_growth(history: History) -> pd.Series:
    """Return the network's row for the last year."""
    rows = LikeForLike(history).of_groups({ALL: list(history.repair.sensors)})
    return rows[rows["period"].str.len() == 4].iloc[-1]


def estimates(counts: Counts, load: float) -> dict[str, float]:
    """Return the growth of the last year over the one before, by each method."""
    ours, values = network_growth(history_of(counts, load)), counts.grid.to_numpy()
    hours, sums = counts.daily(~np.isnan(values)), counts.daily(values)
    days = pd.DataFrame(np.where((hours >= _LEAST_HOURS) & (sums > 0), sums, np.nan))
    by_year = days.groupby(counts.dates.year.to_numpy())
    means, missing = by_year.mean().iloc[-2:], days.isna().groupby(counts.dates.year).mean()
    both = means.loc[:, (missing.iloc[-2:] <= _MOST_MISSING).all()]
    ratios = means.iloc[1] / means.iloc[0]
    return {
        "typical": ours["growth"],
        "traffic": ours["traffic"],
        "summing": means.iloc[1].sum() / means.iloc[0].sum() - 1,
        "eco_counter": both.iloc[1].sum() / both.iloc[0].sum() - 1 if both.shape[1] else np.nan,
        "median": ratios.median() - 1,
    }


def steadiness(counts: Counts, load: float, trials: int) -> pd.DataFrame:
    """Return for each method its `growth`, and how far it is `moved`, on average and at `worst`.

    A figure that never moves would win. So `rise` is what it makes of a true rise at every counter.
    """
    untouched = pd.Series(estimates(counts, load))
    copies = (perturbed(counts, np.random.default_rng(trial)) for trial in range(trials))
    moves = abs(pd.DataFrame([estimates(copy, load) for copy in copies]) - untouched)
    is_last = (counts.local.year == counts.local.year[-1])[:, None]
    risen = counts.with_values((counts.grid * (1 + TRUE_RISE * is_last)).round())
    table = {
        "growth": untouched,
        "moved": moves.mean(),
        "worst": moves.max(),
        "within_a_point": (moves < 0.01).mean(),
        "rise": (1 + pd.Series(estimates(risen, load))) / (1 + untouched) - 1,
    }
    sizes = {"counters": counts.grid.shape[1], "trials": trials}
    return pd.DataFrame(table).assign(**sizes).reset_index(names="method")


def simulated(counters: int, rng: np.random.Generator) -> tuple[Counts, np.ndarray, float]:
    """Return two years of sound daily totals, each counter's true growth, and the typical one.

    Each counter has its own week, seasons, trend, slow drift and response to a shared weather. The
    typical growth is that of the streets from which they are drawn, in the weather that they had.
    """
    times = pd.date_range("2021", "2022-12-31 23:00", freq="h", tz="UTC")
    day = np.arange(len(times) // 24)[:, None]

    def by_counter(low: float, high: float) -> np.ndarray:
        return rng.uniform(low, high, counters)

    rate = rng.uniform(-0.1, 0.1)
    city = rate * day / 365 + rng.normal(0, 0.15, day.shape)
    logs = city + (city - rate * day / 365) * by_counter(-0.3, 0.3) + by_counter(5, 9)
    logs += 0.03 * rng.standard_t(5, counters) * day / 365
    logs += rng.normal(0, 0.001, logs.shape).cumsum(axis=0) + rng.normal(0, 0.05, logs.shape)
    logs -= by_counter(0.1, 0.4) * np.cos(2 * np.pi * (day - by_counter(0, 40)) / 365)
    logs += by_counter(-0.6, 0.3) * (times[::24].day_of_week >= 5)[:, None]
    totals = rng.poisson(np.exp(logs))
    usual = np.exp(city - 0.25 * np.cos(2 * np.pi * (day - 20) / 365))
    growth = totals[365:-1].sum(axis=0) / totals[1:365].sum(axis=0) - 1
    typical = usual[365:].sum() / usual[:365].sum() - 1
    grid = pd.DataFrame((totals / 24).repeat(24, axis=0), times).add_prefix("c")
    return Counts(grid, "UTC"), growth, float(typical)


def coverage(counters: int, cities: int, load: float) -> dict[str, float]:
    """Return how often the intervals hold the truth, in simulated cities that are `perturbed`.

    `by_chance` sets each interval against another city's truth. `of_counters` is for the single
    counters that lack some days, against their growth over all 52 weeks.
    """

    def trials() -> Iterator[tuple[float, ...]]:
        for seed in range(cities):
            rng = np.random.default_rng([counters, seed])
            counts, true_growth, typical = simulated(counters, rng)
            history = history_of(perturbed(counts, rng).by_day(), load)
            network = network_growth(history)
            rows = LikeForLike(history).of_counters().query("period == '2022' and low < high")
            true = true_growth[counts.grid.columns.get_indexer(pd.Index(rows["sensor"]))]
            held = ((rows["low"] <= true) & (true <= rows["high"])).sum()
            yield typical, network["growth"], network["low"], network["high"], held, len(rows)

    true, growth, low, high, held, partial = np.array(list(trials())).T
    others = np.roll(true, 1)
    return {
        "counters": counters,
        "cities": cities,
        "error": abs(growth - true).mean(),
        "width": (high - low).mean(),
        "covers": ((low <= true) & (true <= high)).mean(),
        "by_chance": ((low <= others) & (others <= high)).mean(),
        "of_counters": held.sum() / max(partial.sum(), 1),
    }
