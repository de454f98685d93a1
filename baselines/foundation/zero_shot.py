"""Pretrained forecasters that are never trained on the city, run by their makers' packages."""

import hashlib
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor

from pedtwin.components import Mahalanobis, Transform, extend_history
from pedtwin.data import WEEK_HOURS, Site, Stream
from pedtwin.detector import Ability, Detector, Scores, State
from pedtwin.errors import CheckpointError, ConfigError

_FILES = "config.json", "model.safetensors"  # neither can hold code
_SERIES_AT_ONCE = 256
_MIN_COUNT, _MIN_ERROR = 0.1, 0.01

Refresh = Annotated[int, Field(ge=1, le=48)]
Predictor = Callable[[Tensor], Tensor]
"""From [M, L] counts on the CPU, NaN where masked, to [M, H] those of at least the next hours."""


class ZeroShot(Detector):
    """Forecasts each counter from its own past, and scores the error as the other forecasters do.

    The network is loaded on first use and runs on the CPU. A checkpoint holds only its SHA-256.
    """

    abilities = frozenset({Ability.FORECAST, Ability.EVIDENCE})
    extra: str
    """The extra of pedtwin that installs its package."""
    offset: Tensor
    size: Tensor
    sha256: Tensor

    def __init__(self, site: Site, weights: str, window: int, refresh_hours: int) -> None:
        super().__init__(site)
        self.weights, self.window, self.refresh_hours = weights, window, refresh_hours
        self.warmup_hours = window + refresh_hours
        self.transform = Transform.of(site)
        self.absent = -1.0 if site.has_counts else torch.finfo(torch.float32).min
        self.error_norm = Mahalanobis(site.n_sensors, _MIN_ERROR)
        self.register_buffer("offset", torch.ones(site.n_sensors))
        self.register_buffer("size", torch.ones(site.n_sensors))
        self.register_buffer("sha256", torch.zeros(32, dtype=torch.uint8))

    @abstractmethod
    def open(self, folder: Path) -> Predictor:
        """Load the network in `folder`. Import its package here, since that is optional."""

    def fit_statistics(self, train: Sequence[Stream]) -> None:
        self.offset.copy_(self.transform.offset(Stream.concatenate(train)))

    def fit_score(self, train: Sequence[Stream], validation: Stream) -> None:
        stream, state = self.warm_up(validation)
        mean = self._forecast(stream, state)[0]
        self.error_norm.fit(self._errors(stream, mean), stream.mask, torch.ones_like(self.size))
        self.size.copy_(self.transform.sizes(mean, stream))

    def initial_state(self, n_streams: int) -> State:
        """`counts` are `absent` where masked, and `plan` is the latest forecast."""
        full, n = self.size.new_full, self.site.n_sensors
        return {
            "counts": full((n_streams, self.window, n), self.absent),
            "plan": full((n_streams, self.refresh_hours, n), _MIN_COUNT),
        }

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        mean, state = self._forecast(stream, state)
        errors = self._errors(stream, mean)
        forecast = self.transform.forecast(mean, self.size)
        evidence = self.error_norm.contributions(errors, stream.mask)
        return Scores(self.error_norm(errors, stream.mask), forecast, evidence), state

    def _errors(self, stream: Stream, mean: Tensor) -> Tensor:
        return self.transform.residual(stream.counts, mean, self.offset) * stream.mask

    @torch.no_grad()
    def _forecast(self, stream: Stream, state: State) -> tuple[Tensor, State]:
        """Return [B, T, N] expected counts. Plans are made by the clock, however hours are cut."""
        counts = stream.counts.masked_fill(~stream.mask, self.absent)
        past, kept = extend_history(state["counts"], counts)
        age = stream.time // self.site.step % self.refresh_hours
        due = age == 0
        series = past[:, :-1].unfold(1, self.window, 1)[due]
        made = self._predict(series.flatten(end_dim=1)).view(*series.shape[:2], self.refresh_hours)
        plans = torch.cat([state["plan"], made.mT])
        # Each hour takes the latest plan that its stream has made, or else the one in its state.
        own = torch.arange(stream.n_streams, device=due.device)[:, None]
        number = stream.n_streams - 1 + due.flatten().cumsum(dim=0).view_as(due)
        latest = number.where(due.cumsum(dim=1) > 0, own)
        return plans[latest, age], {"counts": kept, "plan": plans[latest[:, -1]]}

    def _predict(self, series: Tensor) -> Tensor:
        found = series.new_full((len(series), self.refresh_hours), _MIN_COUNT)
        seen = (series > self.absent).any(dim=1)
        if seen.any():
            known = series[seen].masked_fill(series[seen] <= self.absent, torch.nan).cpu()
            with torch.device("cpu"):
                parts = [self._network(part) for part in known.split(_SERIES_AT_ONCE)]
            found[seen] = torch.cat(parts)[:, : self.refresh_hours].to(found)
        return self.transform.possible(found)

    @cached_property
    def _network(self) -> Predictor:
        folder = self._locate()
        with (folder / _FILES[1]).open("rb") as file:
            sha256 = torch.tensor(list(hashlib.file_digest(file, "sha256").digest()))
        if self.sha256.any() and not self.sha256.cpu().long().equal(sha256):
            raise CheckpointError(f"{self.weights} has changed since this run; train it again")
        self.sha256.copy_(sha256)
        try:
            with torch.random.fork_rng(devices=[]):
                return self.open(folder)
        except ImportError as error:
            raise ConfigError(
                f"This model needs the package {error.name}; "
                f"install it with pip install 'pedtwin[{self.extra}]'"
            ) from None

    def _locate(self) -> Path:
        folder = Path(self.weights).expanduser()
        if not folder.is_dir():
            from huggingface_hub import hf_hub_download  # slow to import

            try:
                *_, folder = (Path(hf_hub_download(self.weights, name)).parent for name in _FILES)
            except Exception as error:  # its HTTP client's errors have no common base
                raise CheckpointError(
                    f"Cannot download {self.weights} ({type(error).__name__}); give model.weights "
                    f"a model's name on the Hugging Face hub, or a folder with its {_FILES[1]}"
                ) from None
        if lacking := [name for name in _FILES if not (folder / name).is_file()]:
            raise CheckpointError(f"{folder} has no {lacking[0]}; give the whole model's folder")
        return folder


class Chronos(ZeroShot):
    """The median forecast of Amazon's Chronos-Bolt or Chronos-2, for each counter by itself.

    Ansari et al., "Chronos: Learning the Language of Time Series", 2024.

    Args:
        weights: A model's name on the Hugging Face hub, such as `amazon/chronos-2`, or its folder.
        window: The hours that it reads.
        refresh_hours: It forecasts so many hours at a time. 1 is the most accurate, and slowest.
    """

    extra = "chronos"

    def __init__(
        self,
        site: Site,
        *,
        weights: str = "amazon/chronos-bolt-tiny",
        window: PositiveInt = 512,
        refresh_hours: Refresh = 24,
    ) -> None:
        super().__init__(site, weights, window, refresh_hours)

    def open(self, folder: Path) -> Predictor:
        from chronos import BaseChronosPipeline

        pipeline, hours = BaseChronosPipeline.from_pretrained(str(folder)), self.refresh_hours

        def predict(series: Tensor) -> Tensor:
            medians = pipeline.predict_quantiles(list(series), hours, quantile_levels=[0.5])[0]
            return torch.stack(list(medians)).view(len(series), hours)

        return predict


class TinyTimeMixer(ZeroShot):
    """The forecast of IBM's Tiny Time Mixer, for each counter by itself.

    Ekambaram et al., "Tiny Time Mixers (TTMs)", NeurIPS 2024. It takes no gaps, so a masked hour
    gets the mean of that hour in the window's other weeks, or else the window's mean.

    Args:
        weights: A model's name on the Hugging Face hub, or its folder.
        window: The hours that it reads, which its weights fix.
        refresh_hours: It forecasts so many hours at a time. 1 is the most accurate, and slowest.
    """

    extra = "ttm"

    def __init__(
        self,
        site: Site,
        *,
        weights: str = "ibm-granite/granite-timeseries-ttm-r2",
        window: PositiveInt = 512,
        refresh_hours: Refresh = 24,
    ) -> None:
        super().__init__(site, weights, window, refresh_hours)

    def open(self, folder: Path) -> Predictor:
        from tsfm_public.models.tinytimemixer import TinyTimeMixerForPrediction

        network = TinyTimeMixerForPrediction.from_pretrained(str(folder)).eval()
        reads, gives = network.config.context_length, network.config.prediction_length
        if reads != self.window or gives < self.refresh_hours:
            raise ConfigError(
                f"{self.weights} reads {reads} hours and forecasts {gives}; set model.window to "
                "the first, and keep model.refresh_hours within the second"
            )
        return lambda x: network(past_values=_filled(x)[..., None]).prediction_outputs[..., 0]


def _filled(series: Tensor) -> Tensor:
    """Return [M, L] `series` with no NaN."""
    hours = series.shape[1]
    weeks = torch.nn.functional.pad(series, (0, -hours % WEEK_HOURS), value=torch.nan)
    usual = weeks.unflatten(1, (-1, WEEK_HOURS)).nanmean(dim=1)[:, torch.arange(hours) % WEEK_HOURS]
    for fallback in usual, series.nanmean(dim=1, keepdim=True):
        series = fallback.where(series.isnan(), series)
    return series
