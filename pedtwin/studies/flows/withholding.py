"""Withholds counted streets, and scores each estimate of their hours."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2

from pedtwin.data.city import City
from pedtwin.data.splits import Span
from pedtwin.data.stream import WEEK_HOURS
from pedtwin.figures.carrying import completed
from pedtwin.flows.counted import Counted
from pedtwin.flows.estimator import Estimator
from pedtwin.flows.period import Period
from pedtwin.flows.predictors import Predictors
from pedtwin.models.twin.module import Twin
from pedtwin.studies.flows.rivals import Simple, common_shape, twin_flows

OURS, REGRESSION = "pedtwin flows", "places regression"
IN_TURN = "in turn"
_FOLDS, _LEAST_COVERAGE, _RESEMBLING = 5, 0.5, 3
_LENT_BEFORE = 3 * WEEK_HOURS

Method = Callable[[pd.DataFrame, np.ndarray], np.ndarray]
Twins = Mapping[str, tuple[Twin, bool]]
"""By name, each with whether to give it the new levels."""


class Trial:
    """One span of a city, with the streets whose counters cover half of it as the truth."""

    def __init__(self, city: City, counted: Counted, span: Span) -> None:
        self.city, self.counted, self.span = city, counted, span
        self.predictors, self.simple = Predictors.of(counted.graph, counted.places), Simple(counted)
        times = city.times(span)
        self.ends = times[0], times[-1] + pd.Timedelta(hours=1)
        grid = counted.grid.reindex(times)
        grid = grid.loc[:, grid.notna().mean() >= _LEAST_COVERAGE]
        self.counters = grid.columns
        self.truth = grid.T.groupby(counted.streets).sum(skipna=False).T

    def true_flows(self) -> np.ndarray:
        """Return [T, streets] the flows in both directions of a simulated city."""
        flows = self.city.true_flows
        assert flows is not None
        return (flows[:, 0::2] + flows[:, 1::2])[self.span.rows]

    def known(self, withheld: np.ndarray | None = None) -> pd.DataFrame:
        """Return the other streets' hours. Their gaps are carried without the withheld ones."""
        counted = self.counted.without(np.zeros(0) if withheld is None else withheld)
        return Period(counted, *self.ends).by_street

    def estimator(self, known: pd.DataFrame, *without: str) -> Estimator:
        return Estimator(self.predictors, known.columns.to_numpy(), known.to_numpy(), without)

    def methods(self) -> dict[str, Method]:
        def ours(known: pd.DataFrame, streets: np.ndarray, without: tuple[str, ...]) -> np.ndarray:
            return self.estimator(known, *without).hourly(streets)

        def shuffled(known: pd.DataFrame, streets: np.ndarray) -> np.ndarray:
            wrong = np.random.default_rng(streets).permutation(known.columns)
            return ours(known.set_axis(wrong, axis=1), streets, ())

        return {
            OURS: partial(ours, without=()),
            "… with nothing from whole walks": partial(
                ours, without=("centrality", "routes", "shared walks")
            ),
            "… with the counters shuffled (control)": shuffled,
            REGRESSION: self.simple.regression,
            "the others' median": self.simple.median,
            "kriging": self.simple.kriged,
        }


def withhold(trial: Trial, twins: Twins) -> pd.DataFrame:
    """Return `scheme`, `method`, `street`, `mae`, and for ours whether its interval `covered`.

    The `twins` meet only the groups of streets, and not each street in turn.
    """
    means = pd.Series(completed(trial.truth.to_numpy()).mean(axis=0), trial.truth.columns)
    tables: list[pd.DataFrame] = []
    for scheme, streets in _groups(trial):
        truth = trial.truth[streets].to_numpy(), means[streets].to_numpy()
        tables += _errors(trial, scheme, streets, {} if scheme == IN_TURN else twins, *truth)
    return pd.concat(tables)


def against_true_flows(trial: Trial, twins: Twins) -> pd.DataFrame:
    """Score all of a simulated city's uncounted streets. As `withhold`."""
    flows = trial.true_flows()
    streets = np.setdiff1d(np.arange(flows.shape[1]), trial.known().columns)
    truth = flows[:, streets]
    return pd.concat(_errors(trial, "simulated", streets, twins, truth, truth.mean(axis=0)))


def _errors(
    trial: Trial,
    scheme: str,
    streets: np.ndarray,
    twins: Twins,
    truth: np.ndarray,
    means: np.ndarray,
) -> Iterator[pd.DataFrame]:
    """Yield each method's rows for `streets`, given their [T, streets] `truth` and its `means`."""
    known = trial.known(streets)
    found = {name: method(known, streets) for name, method in trial.methods().items()}
    for name, (twin, has_new_levels) in twins.items():
        levels = trial.predictors if has_new_levels else None
        found[name] = twin_flows(twin, _without(trial.city, streets), trial.span, streets, levels)
    _, low, high = trial.estimator(known).means(streets)
    covered = ((low <= means) & (means <= high)).astype(float)
    for name, estimate in found.items():
        rows = pd.DataFrame({"scheme": scheme, "method": name, "street": streets})
        mae = np.nanmean(abs(estimate - truth), axis=0)
        yield rows.assign(mae=mae, covered=covered if name == OURS else np.nan)


def lend(trial: Trial) -> pd.DataFrame:
    """Leave each street a week, or its Wednesday, three weeks before the span. As `withhold`."""
    counted, city, rows = trial.counted, trial.city, []
    first = trial.span.start - _LENT_BEFORE
    first -= int(city.week_hour[first])
    lent = {
        "a week's count": Span(first, first + 168),
        "a day's count": Span(first + 48, first + 72),
    }
    whole = trial.known()
    for scheme, span in lent.items():
        times = city.times(span)
        then = Period(counted, times[0], times[-1] + pd.Timedelta(hours=1)).by_street
        for street in map(int, trial.truth.columns):
            counters = counted.streets.index[counted.streets == street]
            kept = counters.intersection(trial.counters)
            if (counted.grid.loc[times, kept].notna().mean() < _LEAST_COVERAGE).any():
                continue
            grid = counted.grid.drop(columns=counters).join(counted.grid.loc[times, kept])
            period = Period(
                replace(counted, grid=grid, streets=counted.streets[grid.columns]), *trial.ends
            )
            ends = period.intervals(kept)
            low, high = ends["low"][street], ends["high"][street]
            others = whole.columns.intersection(then.columns).drop([street])
            found = {
                OURS: period.by_street[street].to_numpy(),
                "the most resembling counters": _resembling(
                    then[street], then[others], whole[others]
                ),
                "the common shape": _expanded(then[street], then[others], whole[others]),
            }
            for name, estimate in found.items():
                covered = float(low <= whole[street].mean() <= high) if name == OURS else np.nan
                mae = np.nanmean(abs(estimate - trial.truth[street].to_numpy()))
                rows.append((scheme, name, street, mae, covered))
    return pd.DataFrame(rows, columns=["scheme", "method", "street", "mae", "covered"])


def _groups(trial: Trial) -> Iterator[tuple[str, np.ndarray]]:
    streets, rng = trial.truth.columns.to_numpy(), np.random.default_rng(0)
    yield from ((IN_TURN, streets[[index]]) for index in range(len(streets)))
    yield from (("folds", fold) for fold in np.array_split(rng.permutation(streets), _FOLDS))
    block = kmeans2(trial.predictors.midpoints[streets], _FOLDS, minit="++", seed=rng)[1]
    yield from (("blocks", streets[block == index]) for index in np.unique(block))


def _without(city: City, streets: np.ndarray) -> City:
    site, kept = city.site, ~np.isin(city.site.streets, streets)
    site = replace(
        site,
        sensors=tuple(compress(site.sensors, kept)),
        labels=tuple(compress(site.labels, kept)),
        positions=site.positions[kept],
        streets=site.streets[kept],
        headings=None if site.headings is None else site.headings[kept],
    )
    return replace(city, site=site, counts=city.counts[:, kept])


def _resembling(counted: pd.Series, then: pd.DataFrame, now: pd.DataFrame) -> np.ndarray:
    peers = then.corrwith(counted).nlargest(_RESEMBLING).index
    return (now[peers] * counted.sum() / then[peers].sum()).mean(axis=1).to_numpy()


def _expanded(counted: pd.Series, then: pd.DataFrame, now: pd.DataFrame) -> np.ndarray:
    return common_shape(now) * counted.mean() * (now.mean() / then.mean().clip(lower=1e-9)).median()
