from dataclasses import replace

import numpy as np
import pytest
import torch

from pedtwin.data import Stream
from pedtwin.models.twin.wiring import wire
from tests.models.twin.small import small_twin
from tests.support import data_for, score

VARIANTS = [
    {},
    {"assimilate": False},
    {"bounded_sinks": False},
    {"graph": "knn"},
    {"graph": "none"},
    {"seasonal_weeks": 0},
    {"patch_hops": None, "layers": 1, "gain_hops": 0},
]


@torch.no_grad()
def reach_of_one_lie(city, **options):
    """The segments whose flow moves within three hours when counter 0 lies."""
    twin, honest = small_twin(city, **options), city.stream(city.splits.test).hours(8, 11)
    lying = replace(honest, counts=honest.counts * torch.tensor([9, 1, 1, 1, 1, 1, 1]))
    flows = twin.flows(twin.score(Stream.stack([honest, lying]), twin.initial_state(2))[1])
    return set(np.flatnonzero(~torch.isclose(*flows)))


@pytest.mark.slow
def test_how_far_a_reading_reaches(city):
    street = city.site.streets[0]
    assert reach_of_one_lie(city, assimilate=False) == set()
    assert reach_of_one_lie(city, graph="none") == {2 * street, 2 * street + 1}
    assert len(reach_of_one_lie(city)) > 20


def test_with_no_graph_there_is_no_conservation_term(city):
    stream = city.stream(city.splits.test).hours(0, 9)
    with_physics, without = (small_twin(city, graph="none", lambda_det=w) for w in (1e3, 0))
    assert torch.equal(score(with_physics, stream).score, score(without, stream).score)


def test_the_knn_residual_is_a_smoothness_prior_and_no_conservation_law(city):
    by_street = np.repeat(np.arange(city.site.graph.n_segments // 2), 2)
    street, knn = (wire(city.site, kind, 4, 4).balance for kind in ("street", "knn"))
    assert not (street @ by_street).any()
    assert (knn @ by_street).any()
    assert not (knn @ np.ones_like(by_street)).any()


@pytest.mark.parametrize("bounded", [True, False])
@torch.no_grad()
def test_only_bounded_sinks_stay_inside_an_envelope(city, bounded):
    twin = small_twin(city, bounded_sinks=bounded)
    sinks = twin.network.sinks
    sinks.output.bias.fill_(50)
    values = sinks(torch.randn(5, 10), twin.whole_graph.balances)
    assert torch.allclose(values, sinks.envelope()) if bounded else values.min() > 40


@pytest.mark.slow
@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_every_parameter_gets_a_gradient_and_none_assumes_a_device(city, options):
    twin = small_twin(city, window_hours=4, **options)
    batch = next(iter(data_for(twin, city).train_dataloader()))
    with torch.device("meta"):
        loss = twin.losses(batch, np.random.default_rng(0))["loss"]
    loss.backward()
    assert loss.isfinite()
    # With no graph there are no sinks, and attention has only one segment to choose from.
    idle = ("sinks", ".att", "lin_r") if options.get("graph") == "none" else ()
    for name, parameter in twin.named_parameters():
        if not any(part in name.replace(".attention", "") for part in idle):
            assert parameter.grad.isfinite().all(), name
            assert parameter.grad.any(), name
