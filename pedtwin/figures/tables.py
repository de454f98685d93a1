"""All the tables that a city publishes, worked out once from a history."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from pedtwin.figures.counters import counter_states
from pedtwin.figures.growth import ALL, LikeForLike, by_year
from pedtwin.figures.history import History
from pedtwin.figures.steps import step_effects
from pedtwin.figures.totals import totals

FROZEN_TABLES = "totals", "group_growth", "counter_growth"
"""Those whose rows a frozen year keeps. `growth` follows from them."""


@dataclass(frozen=True)
class Figures:
    """Each table is the file of its name, which `docs/figures.md` describes.

    Attributes:
        names: The counters' names by id.
        groups: The ids in each named group.
        frozen: For any of `FROZEN_TABLES`, the rows that were published.
    """

    history: History
    names: pd.Series
    groups: Mapping[str, Collection[str]] = field(default_factory=dict)
    frozen: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @cached_property
    def like_for_like(self) -> LikeForLike:
        return LikeForLike(self.history)

    @cached_property
    def counters(self) -> pd.DataFrame:
        return counter_states(self.history, self.names)

    @cached_property
    def totals(self) -> pd.DataFrame:
        return self._with_frozen("totals", totals(self.history))

    @cached_property
    def steps(self) -> pd.DataFrame:
        return step_effects(self.history)

    @cached_property
    def group_growth(self) -> pd.DataFrame:
        groups = {ALL: list(self.history.repair.sensors), **self.groups}
        table = self._with_frozen("group_growth", self.like_for_like.of_groups(groups))
        return table[table["group"].isin(list(groups))].reset_index(drop=True)

    @cached_property
    def counter_growth(self) -> pd.DataFrame:
        return self._with_frozen("counter_growth", self.like_for_like.of_counters())

    @cached_property
    def growth(self) -> pd.DataFrame:
        return by_year(self.group_growth, self.totals)

    def _with_frozen(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        """Put the published rows in the place of those of the same counter or group and year."""
        if (kept := self.frozen.get(name)) is None or kept.empty:
            return table

        def years_of(rows: pd.DataFrame) -> pd.MultiIndex:
            return pd.MultiIndex.from_arrays([rows.iloc[:, 0], rows["period"].str[:4]])

        order = pd.Index(pd.concat([table.iloc[:, 0], kept.iloc[:, 0]]).unique())
        both = pd.concat([table[~years_of(table).isin(years_of(kept))], kept.astype(table.dtypes)])
        keys = both.assign(place=order.get_indexer(both.iloc[:, 0]), size=both["period"].str.len())
        return keys.sort_values(["place", "size", "period"], ignore_index=True)[table.columns]
