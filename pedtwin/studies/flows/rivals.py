"""Other estimates of the streets that have no counter. Each gives [T, streets] flows."""

import numpy as np
import pandas as pd
import torch

from pedtwin.data.city import City
from pedtwin.data.splits import Span
from pedtwin.detector import Deployment
from pedtwin.flows.counted import Counted
from pedtwin.flows.predictors import Predictors, nearby_places
from pedtwin.flows.routes import walking_metres
from pedtwin.graph.network import segments_of
from pedtwin.models.hardened.flows import set_street_levels
from pedtwin.models.twin.module import Twin
from pedtwin.research.experiments import kriging

_RADII, _RIDGES = (100, 200, 400, 800), (1, 3, 10, 30)
_KRIGING_HOURS = 168


class Simple:
    """The estimates that a planner could make in a spreadsheet."""

    def __init__(self, counted: Counted) -> None:
        self.graph = counted.graph
        self.places = [nearby_places(counted.graph, counted.places, radius) for radius in _RADII]
        self.metres = {s: walking_metres(counted.graph, [s]) for s in counted.streets.unique()}
        self._kriging: tuple[float, float] | None = None

    def median(self, known: pd.DataFrame, streets: np.ndarray) -> np.ndarray:
        """The counted streets' median in each hour."""
        return np.repeat(np.median(known, axis=1)[:, None], len(streets), axis=1)

    def regression(self, known: pd.DataFrame, streets: np.ndarray) -> np.ndarray:
        """Their common shape, with a level from nearby places, at the best radius and ridge."""
        logs, fits = np.log1p(known.mean().to_numpy()), []
        for places in self.places:
            near_known = places[known.columns]
            design = (places - near_known.mean(axis=0)) / near_known.std(axis=0).clip(min=1e-9)
            inputs = design[known.columns]
            for ridge in _RIDGES:
                solver = np.linalg.solve(
                    inputs.T @ inputs + ridge * np.eye(inputs.shape[1]), inputs.T
                )
                hat, centred = inputs @ solver + 1 / len(inputs), logs - logs.mean()
                left_out = (centred - hat @ centred) / (1 - hat.diagonal())
                fits.append((np.mean(left_out**2), design[streets] @ solver @ centred))
        levels = np.expm1(logs.mean() + min(fits, key=lambda fit: fit[0])[1]).clip(min=0)
        return common_shape(known)[:, None] * levels

    def kriged(self, known: pd.DataFrame, streets: np.ndarray) -> np.ndarray:
        """Ordinary kriging along the streets. The first call chooses its range and nugget."""
        across = np.array([self.metres[street][[*known.columns, *streets]] for street in known])
        size, counts = known.shape[1], known.to_numpy()
        self._kriging = self._kriging or kriging.best_settings(
            counts[:_KRIGING_HOURS], across[:, :size]
        )
        metres = np.zeros((across.shape[1],) * 2)
        metres[:size] = across
        padded = np.pad(counts, [(0, 0), (0, len(streets))])
        return kriging.krige(padded, metres, np.arange(size, len(metres)), *self._kriging)


def common_shape(known: pd.DataFrame) -> np.ndarray:
    """Return [T] the streets' mean flow as a share of their own means."""
    return (known / known.mean().clip(lower=1e-9)).mean(axis=1).to_numpy()


@torch.no_grad()
def twin_flows(
    trained: Twin, city: City, span: Span, streets: np.ndarray, levels: Predictors | None
) -> np.ndarray:
    """Run the weights of `trained` on `city`, which has fewer counters, over `span`.

    The weights have seen the withheld counters in training, which can only flatter the twin.

    Args:
        levels: Give the unmetered streets the hardened twin's levels, from these.
    """
    twin = Twin(city.site, **trained.hparams).eval()
    shared = {name for name, _ in twin.named_parameters() if "log_size" not in name}
    twin.load_state_dict(
        {k: v for k, v in trained.state_dict().items() if k in shared}, strict=False
    )
    twin.fit_statistics(city.training_streams())
    if levels:
        set_street_levels(twin, levels)
    deployment, flows = Deployment(twin), []
    lead_in = Span(max(span.start - twin.warmup_hours, 0), span.start)
    state = deployment.state_after(
        map(city.stream, lead_in.chunks(168)), int(city.time[span.start])
    )
    for hour in city.stream(span).chunks(1):
        state = twin.score(hour, state)[1]
        flows.append(twin.flows(state)[0].numpy()[segments_of(streets)])
    return np.sum(flows, axis=-1)
