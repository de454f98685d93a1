"""Attackers who know the detector, and are judged by the damage that they do."""

from abc import ABC, abstractmethod

from pedtwin.evaluation.onsets import Onset


class Adversary(ABC):
    """Unlike an `Attack`, it sees the detector and its threshold. It takes keyword-only options."""

    @abstractmethod
    def measure(self, onset: Onset) -> dict[str, float]:
        """Attack one episode, and return figures that can be averaged over episodes."""
