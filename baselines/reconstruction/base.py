"""What the reconstructing detectors share."""

from abc import abstractmethod

from torch import Tensor

from baselines.windowed import Window, WindowDetector


class Reconstructor(WindowDetector):
    """Learns to reproduce a whole window, and scores the squared error of its last hour."""

    @abstractmethod
    def forward(self, values: Tensor) -> Tensor:
        """Return [M, L, N] the reconstruction of `values` [M, L, N]."""

    def loss(self, window: Window) -> Tensor:
        return window.mean((self(window.values) - window.values).square())

    def estimate(self, window: Window) -> Tensor:
        return self(window.values)[:, -1]

    def errors(self, window: Window) -> Tensor:
        return (self(window.values) - window.values)[:, -1].square()


def log_weighted_error(window: Window, errors: Tensor, logits: Tensor) -> Tensor:
    """Return [M] the log of: the last hour's softmax of `logits` [M, L], times its mean error.

    The product itself would often underflow to zero, and tie at the threshold.
    """
    return logits.log_softmax(dim=1)[:, -1] + (window.over_counters(errors) + 1e-12).log()
