"""The twin against its equations, written out densely."""

import copy
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats
from torch.nn import functional
from torch.testing import assert_close

from pedtwin.graph import operators
from pedtwin.models.twin.layers import Gain
from pedtwin.models.twin.loss import PatchSampler, loss_terms
from pedtwin.models.twin.wiring import wire
from tests.models.twin.small import small_twin
from tests.support import data_for, score, stream_of

pytestmark = pytest.mark.usefixtures("no_gradients")


@pytest.fixture(scope="module")
def twin(city):
    return small_twin(city, fast=False)


@pytest.fixture(scope="module")
def stream(city):
    stream = city.stream(city.splits.test).hours(8, 20)
    return replace(stream, mask=stream.mask & (torch.arange(7) != 3))


def estimate(twin, stream):
    return twin.network(stream, twin.initial_state(1), twin.whole_graph)[0]


def dense(matrix):
    return torch.tensor(matrix.toarray(), dtype=torch.float32)


def test_transition_is_attention_over_upstream_segments_then_a_gru(twin, city):
    transition, graph = twin.network.transition, city.site.graph
    state, u = torch.randn(graph.n_segments, 16), torch.randn(1, 10)
    static = transition.static(twin.whole_graph)
    flows_into = torch.tensor(graph.tails[:, None] == graph.heads)
    h = torch.cat([state, static, u.expand(len(state), -1)], dim=1)
    for layer in transition.attention:
        source, target = layer.lin_l(h), layer.lin_r(h)
        logits = functional.leaky_relu(target[:, None] + source, 0.2) @ layer.att.flatten()
        alpha = logits.masked_fill(~flows_into, -torch.inf).softmax(dim=1)
        h = torch.cat([functional.elu(alpha @ source + layer.bias), static], dim=1)
    assert_close(transition.bind(twin.whole_graph, 1)(state[None], u)[0], transition.gru(h, state))


def test_gain_is_a_polynomial_in_the_normalised_adjacency(twin, city):
    graph, gain = city.site.graph, twin.network.gain
    links = dense(operators.line_graph(graph))
    links = torch.maximum(links, links.T)
    adjacency = links / (links.sum(0) * links.sum(1)[:, None]).sqrt()
    prior, innovation = torch.randn(1, graph.n_segments, 16), torch.randn(1, 7)
    injected = dense(operators.selection(graph, city.site.metered)).T @ innovation[0]
    spread = sum(gamma * adjacency.matrix_power(k) @ injected for k, gamma in enumerate(gain.gamma))
    assert len(gain.gamma) == 5
    expected = prior + spread[:, None] * gain.direction
    assert_close(gain.bind(twin.whole_graph)(prior, innovation), expected)


def test_a_limited_gain_follows_small_innovations_and_caps_large_ones(twin):
    free, limited = Gain(16, 4), Gain(16, 4, limit=0.5)
    limited.load_state_dict(free.state_dict())
    prior = torch.zeros(1, len(twin.whole_graph.segments), 16)
    for given, counted in (0.01, 0.01), (50.0, 0.5), (-50.0, -0.5):
        found = limited.bind(twin.whole_graph)(prior, torch.full((1, 7), given))
        assert_close(found, free.bind(twin.whole_graph)(prior, torch.full((1, 7), counted)))


def test_a_masked_reading_is_not_assimilated(twin, stream):
    dark, open_loop = replace(stream, mask=torch.zeros_like(stream.mask)), copy.deepcopy(twin)
    open_loop.network.gain = None
    assert_close(estimate(twin, dark).flows, estimate(open_loop, dark).flows)


def test_score_is_innovation_plus_weighted_conservation(twin, city, stream):
    found = estimate(twin, stream)
    sinks = twin.network.sinks(stream.covariates, twin.whole_graph.balances)
    residual = found.flows @ dense(operators.incidence(city.site.graph)).T - sinks
    assert_close(found.residual, residual)
    innovation = twin.innovation_norm(stream.counts - found.forecast.mean, stream.mask)
    assert_close(score(twin, stream).score, innovation + 10 * residual.square().sum(dim=-1))


def test_the_residual_sees_the_hours_own_reading_and_the_forecast_does_not(twin, stream):
    hour = stream.hours(0, 1)
    honest, lying = estimate(twin, hour), estimate(twin, replace(hour, counts=5 * hour.counts))
    assert torch.equal(honest.forecast.mean, lying.forecast.mean)
    assert (honest.residual - lying.residual).abs().max() > 1e-3


def test_counters_on_one_street_share_its_flow(city, stream):
    streets = city.site.streets.copy()
    streets[1] = streets[0]
    twin = small_twin(replace(city, site=replace(city.site, streets=streets)), assimilate=False)
    found = estimate(twin, stream)
    walkers = found.flows * twin.network.levels.unit
    on_street = walkers @ dense(operators.selection(city.site.graph, city.site.metered)).T
    mean = found.forecast.mean
    assert_close(on_street[..., 0], mean[..., 0] + mean[..., 1])
    assert_close(on_street[..., 2:], mean[..., 2:])
    assert (walkers > 0).all()


def test_loss_terms(twin, city, stream):
    whole = PatchSampler(wire(city.site, "street", 4, 4), None, 0)
    patch = whole.draw(np.random.default_rng(0), torch.device("cpu"))
    found, envelope = estimate(twin, stream), twin.network.sinks.envelope()
    size, mean = found.forecast.size.double(), found.forecast.mean.double()
    log_p = stats.nbinom.logpmf(stream.counts, size, size / (size + mean))
    expected = {
        "observation": -log_p[stream.mask].sum() / log_p.size,
        "conservation": found.residual.square().mean(),
        "smoothness": (found.flows[:, 1:] - found.flows[:, :-1]).square().mean(),
        "sink": envelope.mean(),
    }
    terms = loss_terms(found, stream, envelope, patch)
    assert_close(
        terms, {k: torch.as_tensor(v).float() for k, v in expected.items()}, rtol=1e-4, atol=0
    )


def test_the_loss_weighs_its_terms_and_leaves_out_the_burn_in(city):
    weights = {"lambda_tr": 300, "smoothness_weight": 50, "sink_weight": 7}
    hours = {"seasonal_weeks": 0, "burn_in_hours": 3, "window_hours": 4}
    twin = small_twin(city, fast=False, assimilate=False, **weights, **hours)
    batch = next(iter(data_for(twin, city).train_dataloader()))
    terms = twin.losses(batch, np.random.default_rng(0))
    physics = 300 * terms["conservation"] + 50 * terms["smoothness"] + 7 * terms["sink"]
    assert_close(terms["loss"], terms["observation"] + physics)
    batch.counts[:, :3] += 1000  # with no assimilation, only the loss could see these
    assert_close(twin.losses(batch, np.random.default_rng(0)), terms)


def test_levels_average_the_same_hour_of_recent_weeks_with_the_profile(twin):
    levels = twin.network.levels
    counts = torch.randint(1, 900, (6 * 168, 7), generator=torch.Generator().manual_seed(0))
    hour = 5 * 168 + 9
    stream = stream_of(counts, (torch.arange(len(counts)) != hour - 336)[:, None].expand(-1, 7))
    logs = (counts[[hour - 168, hour - 504, hour - 672]] + levels.offset).log()
    expected = ((logs.sum(dim=0) + levels.profile[9]) / 4).exp() - levels.offset
    assert_close(levels(stream, levels.initial_state(1))[0][0, hour], expected)
