"""Scores that change with the counts, and know nothing about them."""

import numpy as np
import torch
from torch import Tensor

from pedtwin.data import Site, Stream
from pedtwin.detector import Ability, Detector, Scores, State

_NOISE = 0.08  # the scale of a logistic distribution, in log counts


class Checksum(Detector):
    """A hash of the hour's counts, as the score and as every counter's evidence: a placebo.

    Any lie moves its alarms to other hours, so they all look attributable. A measure on which it
    does well is a bad measure.
    """

    abilities = frozenset({Ability.EVIDENCE})
    keys: Tensor

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.register_buffer("keys", torch.randint(2**62, (site.n_sensors,)))

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        keys = self.keys.cpu().numpy().astype(np.uint64)
        readings = stream.counts.detach().masked_fill(~stream.mask, 0)
        digits = readings.round() if self.site.has_counts else readings.float().view(torch.int32)
        counts = digits.long().cpu().numpy().astype(np.uint64)
        checksum = _mixed(counts + keys).sum(axis=-1)
        score, evidence = (
            stream.counts.new_tensor(_mixed(bits) / 2.0**64)
            for bits in (checksum, checksum[..., None] + keys)
        )
        return Scores(score, evidence=evidence * stream.mask), state

    def signed_residuals(self, stream: Stream, state: State) -> tuple[Tensor, State]:
        """Return its evidence as noise of about a real residual's size: a placebo for any head."""
        evidence = self.score(stream, state)[0].evidence
        assert evidence is not None
        return _NOISE * torch.logit(evidence, eps=1e-6), state


def _mixed(bits: np.ndarray) -> np.ndarray:
    """Scramble 64-bit words, with the constants of SplitMix64."""
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return bits ^ bits >> np.uint64(31)
