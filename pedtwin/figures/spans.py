"""The years and the months for which figures are given."""

from calendar import isleap

import numpy as np
import pandas as pd

from pedtwin.data.days import Periods, group_sums


def is_year(table: pd.DataFrame) -> pd.Series:
    """Mark the rows whose `period` is a year, and not a month."""
    return table["period"].str.len() == len("2024")


class Spans:
    """The P periods that D days touch: first the years, and then the months.

    Attributes:
        labels: [P] such as 2024 and 2024-05.
        lengths: [P] their days in the calendar.
        days: [P] their rows among the D days.
        year: [months] the year of each month, as an index into `labels`.
    """

    def __init__(self, periods: Periods) -> None:
        self._month, months = periods.month, periods.months
        self.year, years = pd.factorize(months.year)
        self.years = len(years)
        self.labels = [*years.astype(str), *months.astype(str)]
        self.lengths = np.r_[[365 + isleap(year) for year in years], months.days_in_month]
        self.days = [
            slice(*np.searchsorted(group, [number, number + 1]).tolist())
            for group in (self.year[self._month], self._month)
            for number in range(group[-1] + 1)
        ]

    def monthly(self, daily: np.ndarray) -> np.ndarray:
        """Return [months, ...] the sums of [D, ...]."""
        return group_sums(daily, self._month, len(self.year))

    def with_years(self, monthly: np.ndarray) -> np.ndarray:
        """Return [P, ...] the sums of [months, ...]."""
        return np.concatenate([group_sums(monthly, self.year, self.years), monthly])

    def sums(self, daily: np.ndarray) -> np.ndarray:
        """Return [P, ...] the sums of [D, ...]."""
        return self.with_years(self.monthly(daily))

    def table(self, sensors: pd.Index, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        """Return a row for each `sensor` and `period`, from `columns` that are each [P, N]."""
        shape = len(self.labels), len(sensors)
        keys = {"sensor": sensors.repeat(shape[0]), "period": np.tile(self.labels, shape[1])}
        cells = {name: np.broadcast_to(v, shape).T.ravel() for name, v in columns.items()}
        return pd.DataFrame(keys | cells)
