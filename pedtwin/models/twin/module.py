"""The paper's twin as a detector."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor

from pedtwin.components.fitting import cosine_adam
from pedtwin.components.mahalanobis import Mahalanobis
from pedtwin.data.city import Site
from pedtwin.data.datamodule import Windows
from pedtwin.data.stream import WEEK_HOURS, Stream
from pedtwin.detector import Ability, Detector, Response, Scores, State
from pedtwin.errors import ConfigError
from pedtwin.graph.features import segment_features
from pedtwin.models.twin.layers import Emission, Gain, Sinks, Transition
from pedtwin.models.twin.levels import Levels
from pedtwin.models.twin.loss import PatchSampler, loss_terms
from pedtwin.models.twin.network import CountNetwork, TwinNetwork
from pedtwin.models.twin.region import Region
from pedtwin.models.twin.signed import SignedNetwork, wire_network
from pedtwin.models.twin.wiring import GraphKind, wire

# Bounds the [streams, hours, segments] tensors that scoring holds at once.
_SCORING_HOURS = 24
_GRAPH_WARMUP_HOURS = WEEK_HOURS
_MIN_ERROR = 0.01  # of a real-valued sensor's spread


class Twin(Detector):
    """Estimates flows on every segment, and scores z = ‖ν‖²_Σ⁻¹ + λ_det ‖r‖².

    After Mogollon Gutierrez et al., "Physics-Constrained Digital Twins for Sensor Integrity in
    Urban Pedestrian Flow". The defaults are a size for two cores, and `docs/method.md` explains
    the departures from the paper. On real values its flows are signed and its emission is normal.

    Args:
        lambda_tr, lambda_det: The weight of conservation in the loss, and in the score.
        smoothness_weight, sink_weight: The paper's μ and ξ.
        width, static_width: Of each segment's state, and of its embedding.
        layers: Of graph attention.
        gain_hops: The paper's K.
        gain_limit: The most that one innovation counts for, in logs. The paper has no limit.
        seasonal_weeks: Past weeks in each counter's level; 0 is the literal twin.
        assimilate, bounded_sinks, graph: Ablations. `graph=knn` links `knn` nearest segments.
        turns: Conserve flow over turning movements too, with no U-turns.
        burn_in_hours: Run before each training window, with no loss.
        patch_hops: Train this far around every counter; None trains on the whole graph.
        extra_patches: And around this many random segments, for the physics terms.
        fast: Use the compiled kernel where that is possible.
    """

    abilities = frozenset(Ability) - {Ability.ATTRIBUTION}
    needs_streets = True
    network: TwinNetwork
    patch_seed: Tensor

    def __init__(
        self,
        site: Site,
        *,
        lambda_tr: NonNegativeFloat = 10.0,
        lambda_det: NonNegativeFloat = 10.0,
        smoothness_weight: NonNegativeFloat = 0.01,
        sink_weight: NonNegativeFloat = 0.1,
        width: PositiveInt = 16,
        static_width: PositiveInt = 8,
        layers: PositiveInt = 2,
        gain_hops: NonNegativeInt = 4,
        gain_limit: PositiveFloat | None = None,
        seasonal_weeks: NonNegativeInt = 4,
        assimilate: bool = True,
        bounded_sinks: bool = True,
        turns: bool = False,
        graph: GraphKind = "street",
        knn: PositiveInt = 4,
        window_hours: Annotated[int, Field(ge=2)] = 32,
        burn_in_hours: NonNegativeInt = 4,
        batch_size: PositiveInt = 4,
        learning_rate: PositiveFloat = 0.01,
        patch_hops: PositiveInt | None = 2,
        extra_patches: NonNegativeInt = 12,
        fast: bool = True,
    ) -> None:
        self.needs_streets = site.has_counts
        super().__init__(site)
        if site.has_counts:
            wiring = wire(site, graph, gain_hops, knn, turns)
            features = torch.tensor(segment_features(site.graph), dtype=torch.float32)
            junctions = site.graph.junction_features[wiring.balance_junction]
        elif turns or graph == "knn":
            raise ConfigError("model.turns and model.graph=knn need streets; leave them out")
        else:
            wiring, features, junctions = wire_network(site, graph, gain_hops)
            self.abilities -= {Ability.FLOWS}  # those of links with no meter are never checked
        if turns:
            junctions = np.column_stack([junctions, wiring.one_sided])
        # This order fixes the initial weights of a seed, so real values draw an emission too.
        transition = Transition(features, width, static_width, layers)
        emission = Emission(width, site.n_sensors)
        sinks = Sinks(torch.tensor(junctions, dtype=torch.float32), bounded_sinks)
        gain = Gain(width, gain_hops, gain_limit) if assimilate else None
        if site.has_counts:
            levels = Levels(site, seasonal_weeks)
            self.network = CountNetwork(levels, transition, emission, sinks, gain, fast)
        else:
            self.network = SignedNetwork(site.sensor_network, transition, sinks, gain, fast)
        self.whole_graph = Region(wiring)
        self.innovation_norm = Mahalanobis(site.n_sensors, 1.0 if site.has_counts else _MIN_ERROR)
        self.lambda_det = lambda_det

        self.loss_weights = {
            "observation": 1.0,
            "conservation": lambda_tr,
            "smoothness": smoothness_weight,
            "sink": sink_weight,
        }
        self.learning_rate = learning_rate
        self.burn_in_hours = burn_in_hours
        self.patches = PatchSampler(wiring, patch_hops, extra_patches)
        self.register_buffer("patch_seed", torch.randint(2**31, ()))
        history = self.network.history_hours
        self.warmup_hours = history + _GRAPH_WARMUP_HOURS
        self.windows = Windows(
            burn_in_hours + window_hours, batch_size, stride=window_hours, lead_in=history
        )

    def fit_statistics(self, train: Sequence[Stream]) -> None:
        self.network.fit_levels(train)

    def training_step(self, batch: Stream, batch_idx: int) -> Tensor:
        return self.logged_loss(batch, self)

    def logged_loss(self, batch: Stream, trained: Detector) -> Tensor:
        """Return the loss, and log its terms through `trained`: this twin, or one that holds it."""
        # Seeded by the step, so that a resumed run draws what an unbroken one does.
        seed = int(self.patch_seed), trained.global_step, trained.global_rank
        rng = np.random.default_rng(seed)
        losses = self.losses(batch, rng)
        logged = {f"train/{name}": value for name, value in losses.items()}
        trained.log_dict(logged, on_step=False, on_epoch=True, batch_size=batch.n_streams)
        return losses["loss"]

    def losses(self, batch: Stream, rng: np.random.Generator) -> dict[str, Tensor]:
        """Return the four terms and their weighted sum, `loss`, on a patch that `rng` draws."""
        patch = self.patches.draw(rng, self.device)
        lead_in = self.network.history_hours
        state = self.network.state_after_lead_in(batch.hours(None, lead_in), patch.region)
        window = batch.hours(lead_in, None)
        estimate = self.network(window, state, patch.region)[0]

        terms = loss_terms(
            estimate.hours(self.burn_in_hours, None),
            window.hours(self.burn_in_hours, None),
            self.network.sinks.envelope(),
            patch,
        )
        loss = torch.stack([self.loss_weights[name] * terms[name] for name in terms]).sum()
        return {"loss": loss, **terms}

    def configure_optimizers(self) -> OptimizerLRScheduler:
        return cosine_adam(self, self.learning_rate)

    def fit_score(self, train: Sequence[Stream], validation: Stream) -> None:
        past, mean = self.past_forecasts(train, validation)
        innovations = self.network.innovations(past, mean)
        self.innovation_norm.fit(innovations, past.mask, self.network.typical_size())

    def initial_state(self, n_streams: int) -> State:
        return self.network.initial_state(n_streams, self.whole_graph)

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        parts = []
        for part in stream.chunks(_SCORING_HOURS):
            estimate, state = self.network(part, state, self.whole_graph)
            innovations = self.network.innovations(part, estimate.forecast.mean)
            score = self._statistic(innovations, part.mask, estimate.residual)
            evidence = (innovations / self.innovation_norm.scale).square()
            parts.append(Scores(score, estimate.forecast, evidence))
        return Scores.concatenate(parts), state

    def flows(self, state: State) -> Tensor:
        return state["flows"] if self.site.has_counts else super().flows(state)

    def local_model(
        self, clean: Stream, state: State, sensors: Sequence[int], hops: int | None
    ) -> Response | None:
        network = self.network
        if not isinstance(network, CountNetwork):
            return None
        wiring, region = self.patches.wiring, self.whole_graph
        if hops is not None:
            inside = wiring.around(wiring.metered[list(sensors)].ravel(), hops)
            inside[wiring.metered] = True
            region = Region(wiring, inside).to(self.device)
        estimate_of = network.localised(self.whole_graph, region, clean, state)

        def respond(stream: Stream) -> tuple[Tensor, Tensor]:
            estimate = estimate_of(stream)
            innovations = network.innovations(stream, estimate.forecast.mean)
            score = self._statistic(innovations, stream.mask, estimate.residual)
            return score, estimate.flows * network.levels.unit

        return respond

    def _statistic(self, innovations: Tensor, mask: Tensor, residual: Tensor) -> Tensor:
        return self.innovation_norm(innovations, mask) + self.lambda_det * residual.square().sum(-1)
