"""DLinear."""

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn

from baselines.forecast.base import Forecaster
from baselines.windowed import Window
from pedtwin.data import Site


class DLinear(Forecaster):
    """One linear map of each counter's moving-average trend, plus one of the remainder.

    Zeng, Chen, Zhang and Xu, "Are Transformers Effective for Time Series Forecasting?", AAAI 2023.

    Args:
        trend_radius: The moving average takes this many hours on either side.
        seasonal_weeks: Predict deviations from each hour's median in this many past weeks.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 336,
        trend_radius: NonNegativeInt = 12,
        seasonal_weeks: NonNegativeInt = 0,
        batch_size: PositiveInt = 32,
        stride: PositiveInt = 4,
        learning_rate: PositiveFloat = 0.005,
    ) -> None:
        super().__init__(site, window, batch_size, stride, learning_rate, seasonal_weeks)
        self.trend_radius = trend_radius
        self.from_trend, self.from_remainder = nn.Linear(window, 1), nn.Linear(window, 1)

    def trend(self, series: Tensor) -> Tensor:
        """Return the centred moving average of `series` [M, N, L], whose ends are repeated."""
        padded = nn.functional.pad(series, (self.trend_radius,) * 2, mode="replicate")
        return padded.unfold(-1, 2 * self.trend_radius + 1, 1).mean(dim=-1)

    def forward(self, past: Window) -> Tensor:
        series = past.values.mT
        trend = self.trend(series)
        return (self.from_trend(trend) + self.from_remainder(series - trend))[..., 0]
