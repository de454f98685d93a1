"""iTransformer."""

import torch
from pydantic import NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn

from baselines.forecast.base import Forecaster
from baselines.layers import require_multiple, window_normalised
from baselines.windowed import Window
from pedtwin.data import Site
from pedtwin.plugins import Fraction


class ITransformer(Forecaster):
    """A Transformer whose tokens are whole histories: one for each counter and each covariate.

    Liu et al., "iTransformer: Inverted Transformers Are Effective for Time Series Forecasting",
    ICLR 2024.

    Args:
        seasonal_weeks: Predict deviations from each hour's median in this many past weeks.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 168,
        width: PositiveInt = 64,
        heads: PositiveInt = 4,
        layers: PositiveInt = 2,
        feed_forward: PositiveInt = 128,
        dropout: Fraction = 0.1,
        seasonal_weeks: NonNegativeInt = 0,
        batch_size: PositiveInt = 16,
        stride: PositiveInt = 10,
        learning_rate: PositiveFloat = 0.002,
    ) -> None:
        super().__init__(site, window, batch_size, stride, learning_rate, seasonal_weeks)
        require_multiple(width, heads, "heads")
        self.network = nn.Sequential(
            nn.Linear(window, width),
            nn.Dropout(dropout),
            *(
                nn.TransformerEncoderLayer(
                    width, heads, feed_forward, dropout, activation="gelu", batch_first=True
                )
                for _ in range(layers)
            ),
            nn.LayerNorm(width),
            nn.Linear(width, 1),
        )

    def forward(self, past: Window) -> Tensor:
        def predict(values: Tensor) -> Tensor:
            tokens = torch.cat([values, past.covariates], dim=-1).mT
            return self.network(tokens)[:, : values.shape[-1], 0]

        return window_normalised(predict, past.values)
