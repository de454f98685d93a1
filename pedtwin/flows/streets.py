"""A period's flows, and proposed counters, as tables of streets with their shapes."""

from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.errors import ConfigError, DataError, suggest
from pedtwin.flows import placement
from pedtwin.flows.counted import Counted
from pedtwin.flows.estimator import Estimator
from pedtwin.flows.period import Period
from pedtwin.flows.predictors import Predictors
from pedtwin.flows.routes import walking_metres

OBJECTIVES = "flows", "hidden", "balances"
_LEAST_STREETS = 3
_TARGETS, _CANDIDATES = 1000, 5000  # bound the memory of a placement


class StreetFlows:
    """The flows of all streets from `start` up to `end`."""

    def __init__(
        self, counted: Counted, predictors: Predictors, start: pd.Timestamp, end: pd.Timestamp
    ) -> None:
        self.graph = counted.graph
        self.period = Period(counted, start, end)
        hours = self.period.by_street
        if hours.shape[1] < _LEAST_STREETS:
            raise DataError(
                f"Flows need counts on {_LEAST_STREETS} streets, and that period has "
                f"{hours.shape[1]}; choose another, or add short_counts"
            )
        self.estimator = Estimator(predictors, hours.columns.to_numpy(), hours.to_numpy())

    @cached_property
    def table(self) -> gpd.GeoDataFrame:
        """A row for each street, in degrees. `docs/flows.md` explains the columns."""
        streets = np.arange(len(self.graph.ends))
        known = self.estimator.streets
        table = pd.DataFrame(self.estimator.means(streets).T, columns=["flow", "low", "high"])
        if table["low"].isna().all():
            note("No intervals: they need counts on nine streets")
        counted = self.period.intervals().assign(flow=self.period.by_street.mean())
        table["counted"] = 0.0
        table.loc[known] = counted[table.columns]
        table["distance_m"] = walking_metres(self.graph, known)
        table = table.round(1).assign(counted=table["counted"].round(3)).reset_index(names="street")
        return gpd.GeoDataFrame(table, geometry=self.graph.shapes, crs=self.graph.crs).to_crs(4326)

    def place(self, budget: int, objective: str) -> gpd.GeoDataFrame:
        """Return the rows of `budget` streets in order, with what is `left` of the objective."""
        if objective not in OBJECTIVES:
            raise ConfigError(f"Unknown objective '{objective}'; {suggest(objective, OBJECTIVES)}")
        walked = (self.table["flow"].to_numpy() + 1) * self.graph.lengths
        free = np.setdiff1d(np.arange(len(walked)), self.estimator.streets)
        candidates = free[np.argsort(-self.table["flow"].to_numpy()[free])[:_CANDIDATES]]
        if not 0 < budget <= len(candidates):
            raise ConfigError(f"Bad budget {budget}; give 1 to {len(candidates):,} counters")
        if objective == "hidden":
            streets, left = placement.for_checking(self.estimator, candidates, budget)
        elif objective == "balances":
            counted = self.estimator.streets, self.estimator.hours.mean(axis=0)
            streets, left = placement.for_balances(self.graph, *counted, budget)
        else:
            # A sample in proportion to the metres walked stands for all streets.
            drawn = np.random.default_rng(0).choice(
                free, _TARGETS, p=walked[free] / walked[free].sum()
            )
            targets, times = np.unique(drawn, return_counts=True)
            weights = times * self.graph.lengths[targets] / walked[targets]
            streets, left = placement.for_flows(
                self.estimator, candidates, targets, weights, budget
            )
        chosen = self.table.iloc[streets].drop(columns="counted").reset_index(drop=True)
        return chosen.assign(order=np.arange(1, budget + 1), left=left.round(4))
