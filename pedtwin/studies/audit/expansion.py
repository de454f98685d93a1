"""Short counts cut from permanent counters, each left out in turn, against their true average."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pedtwin.figures.history import History
from pedtwin.figures.short_counts import Permanent, Year

LENGTHS = {"week": (0, 7), "day": (2, 1)}
"""The weekday on which each kind of count begins, and its days."""

_MONTHS = range(4, 11)
_WITH_INTERVAL = 150  # cases of each length, since an interval takes 60 expansions


def trials(history: History, years: list[int], most: int) -> pd.DataFrame:
    """Return each method's error, by the length of the count, in `most` cases of each at most.

    Any counter that has the year and is sound in those days is a case, steady or not. All methods
    have the same permanent counters. The control, `other_week`, takes theirs from half a year away.
    """
    permanent, rng, rows = Permanent(history), np.random.default_rng(0), []
    for length, (weekday, days) in LENGTHS.items():
        cases = [case for year in years for case in _cases(permanent, year, weekday, days)]
        for number, place in enumerate(rng.permutation(len(cases))[:most]):
            everyone, counter, short_rows = cases[place]
            others = everyone.of(np.delete(np.arange(len(everyone.steady)), counter))
            counted, peers = (
                everyone.counts[short_rows, counter],
                others.peers(others.working(short_rows)),
            )
            if not len(peers):
                continue
            truth = 24 * np.nanmean(everyone.counts[:, counter])
            found = {
                "ours": others.average(short_rows, counted, peers),
                **_rivals(others.of(peers), short_rows, counted),
            }
            reach = others.reach(short_rows) if number < _WITH_INTERVAL else np.nan
            covers = float(abs(np.log(found["ours"] / truth)) <= reach) if reach > 0 else np.nan
            errors = {name: abs(value / truth - 1) for name, value in found.items()}
            rows.append({"length": length, **errors, "covers": covers, "reach": np.expm1(reach)})
    groups = pd.DataFrame(rows).groupby("length", sort=False)
    sizes = {"cases": groups.size(), "intervals": groups["covers"].count()}
    return groups.mean().assign(**sizes).reset_index()


def _cases(
    permanent: Permanent, year: int, weekday: int, days: int
) -> Iterator[tuple[Year, int, np.ndarray]]:
    span = permanent.days_of(year)
    everyone, dates = permanent.year(span), permanent.periods.dates[span]
    begins = (dates.day_of_week == weekday) & (dates.year == year) & dates.month.isin(_MONTHS)
    for first in np.flatnonzero(begins & (dates + pd.Timedelta(days=days - 1)).month.isin(_MONTHS)):
        short_rows = np.flatnonzero((everyone.day >= first) & (everyone.day < first + days))
        yield from (
            (everyone, int(counter), short_rows) for counter in everyone.working(short_rows)
        )


def _rivals(year: Year, short_rows: np.ndarray, short_counts: np.ndarray) -> dict[str, float]:
    """Expand by the permanent counters' share of their year in those days, or in their month."""
    counted, counts = 24 * np.nanmean(short_counts), year.counts
    annual = np.nanmean(counts, axis=0)

    def factors(rows: np.ndarray) -> np.ndarray:
        return annual / (np.nansum(counts[rows], axis=0) / len(rows)).clip(min=1e-3)

    near = abs(year.day - year.day[short_rows].mean()) <= 15
    alike = np.flatnonzero(near & np.isin(year.slot, year.slot[short_rows]))
    return {
        "day_of_year": counted * np.median(factors(short_rows)),
        "day_of_year_mean": counted * np.mean(factors(short_rows)),
        "month_and_weekday": counted * np.median(factors(alike)),
        "as_counted": counted,
        "other_week": counted * np.median(factors((short_rows + 26 * 168) % len(year.day))),
    }
