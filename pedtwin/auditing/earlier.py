"""Carries the figures of the last repair over into the next, so that the past is steady."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pedtwin.auditing.corrections import CONFIRMED, GAP, SUSPECT
from pedtwin.data.days import Periods, group_sums


@dataclass(frozen=True)
class Earlier:
    """The last repair, on today's T hours and N counters. The arrays are those of `Repair`.

    Attributes:
        error: By month, such as 2024-05, and counter.
        frozen: [T] the hours that stay as they were, whatever has happened since.
        outdated: [T, N] those that are to be worked out again in any case.
    """

    counts: np.ndarray
    flags: np.ndarray
    skipped: np.ndarray
    grounds: np.ndarray
    error: pd.DataFrame
    frozen: np.ndarray
    outdated: np.ndarray | None = None

    def without(self, unsettled: np.ndarray, changed: np.ndarray) -> "Earlier":
        """Return it with some hours marked to be worked out again.

        Args:
            unsettled: [T, N] the hours that are judged anew. Confirmed ones keep their figures.
            changed: [T, N] the hours whose raw counts have changed.
        """
        return replace(self, outdated=changed | (unsettled & (self.flags != CONFIRMED)))

    def carry_over(
        self,
        periods: Periods,
        counts: np.ndarray,
        flags: np.ndarray,
        skipped: np.ndarray,
        grounds: np.ndarray,
        wanted: np.ndarray,
    ) -> np.ndarray:
        """Copy the figures that still hold into a repair's arrays, and clear them in `wanted`.

        Returns:
            [months, N] the standard error that they bring to each month's sum.
        """
        was_given = np.isfinite(self.counts)
        stands = was_given & (flags == self.flags) & (grounds == self.grounds)
        stands &= wanted | np.isfinite(counts)
        # An hour that nothing corrects is its raw count.
        stands &= (flags > SUSPECT) | (grounds != 0)
        # What a person has confirmed stays so, even if a later finding is sure of those hours.
        stands |= was_given & (self.flags == CONFIRMED) & (grounds == self.grounds)
        if self.outdated is not None:
            stands &= ~self.outdated
        stands[self.frozen] = True
        np.copyto(counts, self.counts, where=stands)
        np.copyto(flags, self.flags, where=stands)
        wanted &= ~stands
        for now, then in (skipped, self.skipped), (grounds, self.grounds):
            now[self.frozen] = then[self.frozen]

        def monthly(marked: np.ndarray) -> np.ndarray:
            return group_sums(periods.daily(marked), periods.month, len(periods.months))

        replaced = was_given & (self.flags >= GAP)
        share = monthly(replaced & stands) / np.maximum(monthly(replaced), 1)
        error = self.error.reindex(periods.months.astype(str)).fillna(0).to_numpy(float)
        return error * np.sqrt(share)
