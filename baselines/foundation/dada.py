"""DADA."""

from collections.abc import Sequence

from pydantic import PositiveFloat, PositiveInt
from torch import Tensor

from baselines.foundation.dada_network import ADVICE, DadaNetwork, Size
from baselines.foundation.dada_pretraining import masked_loss, pretraining_loss
from baselines.foundation.weights import PretrainedWeights
from baselines.windowed import Window, WindowDetector
from pedtwin.data import Site, Stream, Windows


class _Disagreement(WindowDetector):
    """Scores the variance of an hour's reconstructions under complementary masks."""

    windows_at_once = 8

    def __init__(self, site: Site, size: Size, windows: Windows, learning_rate: float) -> None:
        super().__init__(site, windows, learning_rate)
        self.network = DadaNetwork(size)

    def loss(self, window: Window) -> Tensor:
        return pretraining_loss(self.network, window, self.global_step)

    def validation_loss(self, window: Window) -> Tensor:
        masks = self.network.masks
        return masked_loss(self.network, window, masks[:: len(masks) // 2])

    def errors(self, window: Window) -> Tensor:
        return self.network.reconstructions(window.values, last=1)[:, :, -1].var(dim=0)


class Dada(_Disagreement):
    """The authors' pretrained model, zero-shot: fitting only scales the counts.

    Shentu et al., "Towards a General Time Series Anomaly Detector with Adaptive Bottlenecks and
    Dual Adversarial Decoders", ICLR 2025. Departure: one seeded set of masks serves all windows.

    Args:
        weights: A path, or `hf://OWNER/REPOSITORY/FILE`. The sizes must be those of the file.
    """

    def __init__(
        self,
        site: Site,
        *,
        weights: str | None = None,
        window: PositiveInt = 100,
        patch: PositiveInt = 5,
        width: PositiveInt = 64,
        blocks: PositiveInt = 10,
        mask_pairs: PositiveInt = 5,
    ) -> None:
        size = Size(window, patch, width, blocks, mask_pairs)
        super().__init__(site, size, Windows(window, batch_size=1), learning_rate=0)
        self.windows = None
        self.weights = PretrainedWeights(weights, ADVICE.format(scratch="dada_scratch"))
        self.network.requires_grad_(False)

    def fit_statistics(self, train: Sequence[Stream]) -> None:
        self.network.load(self.weights)
        super().fit_statistics(train)


class DadaScratch(_Disagreement):
    """DADA's architecture and objective, pretrained on the city's own training split.

    It is not the published model (Shentu et al., ICLR 2025), whose pretraining code is withheld.

    Args:
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 32,
        patch: PositiveInt = 4,
        width: PositiveInt = 8,
        blocks: PositiveInt = 2,
        mask_pairs: PositiveInt = 3,
        batch_size: PositiveInt = 8,
        stride: PositiveInt = 16,
        learning_rate: PositiveFloat = 0.005,
    ) -> None:
        size = Size(window, patch, width, blocks, mask_pairs)
        super().__init__(site, size, Windows(window, batch_size, stride), learning_rate)
