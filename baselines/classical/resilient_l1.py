"""The resilient ℓ1 state estimator."""

from collections.abc import Sequence

import torch
from pydantic import PositiveInt
from torch import Tensor

from baselines.seasonal import SeasonalDetector
from pedtwin.components import extend_history
from pedtwin.data import Site, Stream
from pedtwin.detector import Ability, Scores, State

_RIDGE = 1.0
_MIN_SCALE = 0.1


class ResilientL1(SeasonalDetector):
    """Decodes the state in a way that discards whole counters, and scores the worst residual.

    Fawzi, Tabuada and Diggavi, "Secure estimation and control for cyber-physical systems under
    adversarial attacks", IEEE Transactions on Automatic Control 59(6), 2014. The publication takes
    the system as known and defines no alarm. Here C holds the principal components of the
    seasonal residuals, and A is their ridge regression from one hour to the next.

    Args:
        states: n; at most half the number of counters, or the fit would explain everything.
        window: The hours from which the state is decoded.
        iterations: Of reweighted least squares.
        recent_weeks: Fit on the last weeks of training alone; null takes them all.
        reference_weeks: Compare each hour with its median in this many past weeks, and with the
            other counters, as `rolling_cusum` does. With null, the typical week is frozen.

    Attributes:
        observation: [T, N, n] CAᵏ for each hour k of the window.
        scale: [N] each counter's typical residual on validation.
    """

    abilities = frozenset({Ability.EVIDENCE, Ability.GRADIENTS})
    observation: Tensor
    scale: Tensor

    def __init__(
        self,
        site: Site,
        *,
        states: PositiveInt = 8,
        window: PositiveInt = 6,
        iterations: PositiveInt = 50,
        recent_weeks: PositiveInt | None = None,
        reference_weeks: PositiveInt | None = None,
    ) -> None:
        super().__init__(site, recent_weeks, reference_weeks)
        self.window, self.iterations = window, iterations
        self.warmup_hours += window
        states = max(min(states, site.n_sensors // 2), 1)
        self.register_buffer("observation", torch.zeros(window, site.n_sensors, states))
        self.register_buffer("scale", torch.ones(site.n_sensors))

    def fit_model(self, train: Sequence[Stream]) -> None:
        window, _, states = self.observation.shape
        blocks = [self.residuals(block, self.initial_state(1))[0][0] for block in train]
        z = torch.cat(blocks)
        components = torch.linalg.eigh(z.T @ z).eigenvectors[:, -states:]
        before = torch.cat([block[:-1] for block in blocks]) @ components
        after = torch.cat([block[1:] for block in blocks]) @ components
        gram = before.T @ before + _RIDGE * torch.eye(states, device=z.device)
        dynamics = torch.linalg.solve(gram, before.T @ after).T
        dynamics = dynamics / torch.linalg.eigvals(dynamics).abs().max().clamp(min=1)
        self.observation.copy_(
            torch.stack([components @ dynamics.matrix_power(k) for k in range(window)])
        )

    def fit_score(self, train: Sequence[Stream], validation: Stream) -> None:
        stream, state = self.warm_up(validation)
        residuals = self._misfits(stream, state)[0].masked_fill(~stream.mask, torch.nan)[0]
        typical = residuals.nanmedian(dim=0).values.nan_to_num(float(residuals.nanmedian()))
        self.scale.copy_(typical.clamp(min=_MIN_SCALE))

    def initial_state(self, n_streams: int) -> State:
        z = self.scale.new_zeros(n_streams, self.window - 1, self.site.n_sensors)
        return super().initial_state(n_streams) | {"z": z, "mask": z.bool()}

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        residuals, state = self._misfits(stream, state)
        evidence = residuals / self.scale * stream.mask
        return Scores(evidence.amax(dim=-1), evidence=evidence), state

    def _misfits(self, stream: Stream, state: State) -> tuple[Tensor, State]:
        """Return [B, T, N] each counter's root mean square residual over the trailing window."""
        z, known, state = self.residuals(stream, state)
        z, kept_z = extend_history(state["z"], z)
        mask, kept_mask = extend_history(state["mask"], known)
        z, mask = (x.unfold(1, self.window, 1).mT for x in (z, mask))
        norms = decode(self.observation, z, mask, self.iterations)[1]
        state = state | {"z": kept_z, "mask": kept_mask}
        return norms / mask.sum(dim=-2).clamp(min=1).sqrt(), state


def decode(
    observation: Tensor, readings: Tensor, mask: Tensor, iterations: int
) -> tuple[Tensor, Tensor]:
    """Minimise the sum over counters of ‖Yᵢ − Φᵢ s‖₂, by reweighted least squares.

    Args:
        observation: [T, N, n] Φ.
        readings, mask: [..., T, N].

    Returns:
        [..., n] the state at the window's first hour, and [..., N] each counter's residual norm.
    """
    rows, tiny = observation.flatten(end_dim=1), torch.finfo(readings.dtype).eps
    outer = (rows[:, :, None] * rows[:, None]).flatten(start_dim=1)
    ridge = 100 * tiny * torch.eye(rows.shape[1], dtype=rows.dtype, device=rows.device)
    norms = torch.ones_like(readings[..., 0, :])
    for _ in range(iterations):
        weights = (mask / norms[..., None, :]).flatten(start_dim=-2)
        # The ridge is for windows with too few readings, and grows with the weights.
        gram = (weights @ outer).unflatten(-1, ridge.shape)
        gram = gram + ridge * weights.amax(dim=-1).clamp(min=1)[..., None, None]
        state = torch.linalg.solve(gram, (weights * readings.flatten(start_dim=-2)) @ rows)
        residuals = (readings - (state @ rows.T).view_as(readings)) * mask
        norms = (residuals.square().sum(dim=-2) + tiny).sqrt()
    return state, norms
