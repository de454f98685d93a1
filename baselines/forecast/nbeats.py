"""N-BEATS."""

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn

from baselines.forecast.base import Forecaster
from baselines.layers import perceptron
from baselines.windowed import Window
from pedtwin.data import Site


class NBeats(Forecaster):
    """Blocks that each explain part of a counter's past, and add their part to the forecast.

    Oreshkin, Carpov, Chapados and Bengio, "N-BEATS: Neural basis expansion analysis for
    interpretable time series forecasting", ICLR 2020. Departures: one generic model and no
    ensemble, since the trend and seasonal bases are constant at a horizon of one hour; and the
    absolute error, since percentages are undefined at zero.

    Args:
        seasonal_weeks: Predict deviations from each hour's median in this many past weeks.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    absolute_loss = True

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 168,
        blocks: PositiveInt = 3,
        width: PositiveInt = 128,
        seasonal_weeks: NonNegativeInt = 0,
        batch_size: PositiveInt = 16,
        stride: PositiveInt = 6,
        learning_rate: PositiveFloat = 0.001,
    ) -> None:
        super().__init__(site, window, batch_size, stride, learning_rate, seasonal_weeks)
        sizes = [window, *[width] * 4, window + 1]
        self.blocks = nn.ModuleList(perceptron(sizes) for _ in range(blocks))

    def forward(self, past: Window) -> Tensor:
        residual, mask = past.values.mT.flip(-1), past.mask.mT.flip(-1)
        forecast = past.values[:, -1]
        for block in self.blocks:
            theta = block(residual)
            residual = (residual - theta[..., :-1]) * mask
            forecast = forecast + theta[..., -1]
        return forecast
