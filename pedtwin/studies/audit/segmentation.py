"""The plain rival: `ruptures` cuts each counter's days into segments, and the odd ones are faults.

It also flags and repairs for `traffic-anomaly`, which only raises alarms.
"""

from collections.abc import Iterable, Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from pedtwin.errors import PedtwinError
from pedtwin.studies.audit.methods import Counts, Result

_PENALTIES = (3, 10, 30, 100)  # times the noise's variance and the log of the number of days
_THRESHOLDS = (0.15, 0.25, 0.4)  # log ratios, beyond which a segment is a fault
_LEAST_HOURS, _LEAST_DAYS = 22, 14
_SWEEPS = 3
_COLUMNS = ["sensor", "kind", "start", "end", "size", "strength", "jump"]


class PeerModel:
    """Daily log totals, less each counter's median for the weekday and its peers' median that day.

    Attributes:
        totals: [D, N] NaN on a day that is incomplete or counted nobody.
        residuals: [D, N] the log of `totals` over `expected`.
    """

    def __init__(self, counts: Counts) -> None:
        self.counts, values = counts, counts.grid.to_numpy()
        totals, self._hours = counts.daily(values), counts.daily(np.isfinite(values))
        self.totals = np.where((self._hours >= _LEAST_HOURS) & (totals > 0), totals, np.nan)
        logs, city = pd.DataFrame(np.log(self.totals)), pd.Series(0.0, range(len(totals)))
        for _ in range(_SWEEPS):
            usual = logs.sub(city, axis=0).groupby(counts.dates.day_of_week).transform("median")
            city = (logs - usual).median(axis=1).interpolate(limit_direction="both")
        self.expected = np.exp(usual.add(city, axis=0).to_numpy())
        self.residuals = np.log(self.totals / self.expected)
        self._edges = counts.times[counts.first_hours].insert(len(totals), counts.end)

    def segments(self, cuts: Mapping[int, Iterable[int]]) -> pd.DataFrame:
        """Return the segments between `cuts`, which are days, by column, as findings.

        `strength` is a segment's distance from the counter's median, and `jump` that from the
        segment before, in standard errors.
        """
        rows = []
        for column, cut_days in cuts.items():
            days, series = self._series(column)
            bounds, before = np.unique([0, *days.searchsorted(list(cut_days)), len(days)]), 0.0
            for first, stop in pairwise(bounds):
                level, error = np.median(series[first:stop]), _noise(series) / (stop - first) ** 0.5
                kind = "overcount" if level > 0 else "undercount"
                ends = self._edges[[days[first], days[stop - 1] + 1]]
                evidence = abs(level) / error, abs(level - before) / error
                rows.append(
                    (self.counts.grid.columns[column], kind, *ends, np.exp(level), *evidence)
                )
                before = level
        return pd.DataFrame(rows, columns=_COLUMNS)

    def pelt(self, penalty: float) -> pd.DataFrame:
        """Return the `segments` of least squares, as PELT finds them."""
        try:
            import ruptures
        except ImportError:
            raise PedtwinError("The audit's rival needs ruptures; pip install ruptures") from None
        cuts = {}
        for column in range(self.totals.shape[1]):
            days, series = self._series(column)
            if len(days) >= _LEAST_DAYS:
                cost = penalty * _noise(series) ** 2 * np.log(len(days))
                # With a linear kernel this is PELT on squared errors, in its compiled form.
                stops = ruptures.KernelCPD("linear", min_size=1).fit_predict(series, pen=cost)
                cuts[column] = days[stops[:-1]]
        return self.segments(cuts)

    def result(self, found: pd.DataFrame) -> Result:
        """Flag the days of `found`, and repair each finding by its median ratio to the expected.

        Days of nobody are listed as gaps. They and incomplete days get their expected totals.
        """
        found = found.reset_index(drop=True)
        inside, cells, sizes = np.zeros(self.totals.shape, bool), [], []
        for sensor, start, end in found[["sensor", "start", "end"]].to_numpy():
            at = self.counts.days(start, end), self.counts.column(sensor)
            cells.append(at)
            known = self.residuals[at][np.isfinite(self.residuals[at])]
            sizes.append(np.exp(np.median(known)) if len(known) else 1.0)
            inside[at] = True

        def repaired(confirmed: pd.Index) -> np.ndarray:
            factors = np.ones(self.totals.shape)
            for row in confirmed:
                factors[cells[row]] = sizes[row]
            totals = self.totals / factors
            return np.nan_to_num(np.where(np.isnan(totals), self.expected, totals))

        day, column = np.nonzero(np.isnan(self.totals) & (self._hours >= _LEAST_HOURS))
        gaps = pd.DataFrame({"start": self._edges[day], "end": self._edges[day + 1], "kind": "gap"})
        gaps["sensor"] = self.counts.grid.columns[column]
        kinds = np.where(np.array(sizes) > 1, "overcount", "undercount")
        parts = [found.assign(kind=kinds, size=sizes), gaps] if len(found) else [gaps]
        findings = pd.concat(parts, ignore_index=True).assign(is_break=False)
        return Result(findings, self._hours * inside * np.isfinite(self.totals), repaired)

    def results(self, name: str, segments: pd.DataFrame) -> dict[str, Result]:
        """Return a result for each threshold, in which the `segments` beyond it are faults."""
        off = abs(np.log(segments["size"].astype(float)))
        return {f"{name}_{least}": self.result(segments[off > least]) for least in _THRESHOLDS}

    def _series(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        days = np.flatnonzero(np.isfinite(self.residuals[:, column]))
        return days, self.residuals[days, column]


def ruptures_results(counts: Counts) -> dict[str, Result]:
    """Return a result for each penalty and threshold."""
    model = PeerModel(counts)
    results: dict[str, Result] = {}
    for penalty in _PENALTIES:
        results |= model.results(f"ruptures/{penalty}", model.pelt(penalty))
    return results


def ruptures_findings(counts: Counts) -> dict[str, pd.DataFrame]:
    """Return all segments, to be held to a load: for each penalty, ranked by level or by jump."""
    model, variants = PeerModel(counts), {}
    for penalty in _PENALTIES:
        found = model.pelt(penalty)
        variants[f"ruptures/{penalty}_level"] = found
        variants[f"ruptures/{penalty}_jump"] = found.assign(strength=found["jump"])
    return variants


def _noise(series: np.ndarray) -> float:
    """Return the standard deviation of a day, from the steps between days, which shifts spare."""
    steps = abs(np.diff(series))
    return max(1.4826 * float(np.median(steps)) / 2**0.5 if len(steps) else 0, 1e-3)
