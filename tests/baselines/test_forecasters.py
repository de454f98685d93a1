from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from torch.testing import assert_close

from baselines.forecast.graph_wavenet import straight_kernel, walking_kernel
from baselines.scaler import Scaler
from baselines.windowed import Window
from pedtwin import load_city
from pedtwin.conformance import check_detector
from pedtwin.data.splits import Span
from pedtwin.errors import ConfigError
from pedtwin.graph.build import build_graph
from tests.support import built, counters, fitted, lines_of, score, stream_of

pytestmark = pytest.mark.usefixtures("no_gradients")
ORDER = [3, 0, 6, 1, 5, 2, 4]


def history(model):
    return torch.randn(2, model.window_hours - 1, 7)


def predict(model, values):
    return model(Window(values, values.isfinite(), torch.zeros(*values.shape[:2], 10)))


def moved_by_counter_0(model):
    values = history(model)
    changed = torch.cat([torch.randn_like(values[..., :1]), values[..., 1:]], dim=-1)
    return (predict(model, changed) != predict(model, values)).any(dim=0).tolist()


def test_an_outage_is_filled_with_the_typical_week_plus_the_latest_deviation():
    scaler = Scaler(counters(1), unit_range=False, deseasonalise=False)
    scaler.typical[:4, 0] = torch.tensor([1.0, 2, 3, 4])
    stream = stream_of(np.expm1([[9], [7], [9], [9]]), torch.tensor([False, True, False, False]))
    values, deviation = scaler(stream, torch.tensor([[0.5]]))
    assert_close(values[0, :, 0], torch.tensor([1.5, 7, 8, 9]))
    assert_close(scaler.to_counts(values)[0, 1], stream.counts[0, 1])
    assert deviation.item() == pytest.approx(5)


def test_the_wrapper_forecasts_from_the_hours_just_before(city):
    model, stream = fitted("dlinear", city, window=5), stream_of(torch.randint(99, (300, 7)))
    for layer in model.from_trend, model.from_remainder:
        layer.weight.copy_(torch.tensor([1, 0, 0, 0, 0]))
        layer.bias.zero_()
    mean = score(model, stream).forecast.mean
    assert_close(mean[:, 5:], stream.counts[:, :-5].clamp(min=0.1), atol=1e-3, rtol=1e-4)


def test_a_network_that_predicts_no_deviation_forecasts_the_median_of_recent_weeks(city):
    model = fitted("dlinear", city, window=5, seasonal_weeks=3)
    for parameter in model.parameters():
        parameter.zero_()
    counts = torch.randint(1, 99, (5, 168, 7))
    mean = score(model, stream_of(counts.flatten(end_dim=1))).forecast.mean[0]
    assert_close(mean[-168:], counts[1:4].median(dim=0).values.float(), atol=1e-2, rtol=0)


def test_a_seasonal_forecaster_trains_on_the_windows_that_it_scores(city):
    model = fitted("dlinear", city, window=200, seasonal_weeks=2)
    batch = city.window(Span(500, 701), model.windows.lead_in)
    batch = replace(batch, mask=batch.mask & (torch.rand(batch.mask.shape) > 0.1))
    scored = model.slide(lambda window: window.values, batch, model.initial_state(1))[0][:, -1]
    trained = model.as_window(batch)
    assert_close(trained.values[trained.mask], scored[trained.mask])


@pytest.mark.slow
def test_a_seasonal_forecaster_conforms():
    with torch.enable_grad():
        check_detector("nbeats", window=24, seasonal_weeks=2)


def test_dlinear_is_affine_and_its_trend_keeps_a_line(city):
    model = built("dlinear", city)
    x, y = history(model), history(model)
    mixed = 3 * predict(model, x) - 2 * predict(model, y)
    assert_close(predict(model, 3 * x - 2 * y), mixed, atol=1e-4, rtol=0)
    line = torch.arange(40.0)[None, None]
    assert_close(model.trend(line)[..., 12:-12], line[..., 12:-12])
    assert_close(model.trend(0 * line + 7), 0 * line + 7)


def test_patchtst_keeps_counters_apart_and_follows_their_scale(city):
    model = built("patchtst", city, patch=16, patch_stride=8)
    assert len(model.positions) == 21
    assert moved_by_counter_0(model) == [True] + [False] * 6
    values = history(model)
    assert_close(predict(model, 3 * values + 5), 3 * predict(model, values) + 5, atol=1e-3, rtol=0)


def test_itransformer_mixes_counters_and_knows_none_by_name(city):
    model = built("itransformer", city)
    values = history(model)
    assert all(moved_by_counter_0(model))
    assert_close(predict(model, values[..., ORDER]), predict(model, values)[:, ORDER])
    assert predict(model, values[..., :3]).shape == (2, 3)


def test_nbeats_blocks_see_what_is_left_and_add_to_persistence(city):
    model, seen = built("nbeats", city, blocks=2), []
    for block in model.blocks:
        block.register_forward_hook(lambda _, inputs, theta: seen.append((inputs[0], theta)))
    values = history(model)
    forecast = predict(model, values)
    (first_input, first), (second_input, second) = seen
    assert_close(first_input, values.mT.flip(-1))
    assert_close(first[..., :-1] + second_input, first_input)
    assert_close(forecast, values[:, -1] + first[..., -1] + second[..., -1])


def test_graph_wavenet_sees_13_hours_and_passes_nothing_where_there_is_no_link(city):
    model = built("graph_wavenet", city, blocks=4)
    values = torch.randn(2, 20, 7, requires_grad=True)
    with torch.enable_grad():
        (gradient,) = torch.autograd.grad(predict(model, values).sum(), values)
    assert gradient.any(dim=(0, 2)).tolist() == [False] * 7 + [True] * 13
    assert_close(model.graphs()[1].sum(dim=1), torch.ones(7))

    model = built("graph_wavenet", city, learn_graph=False)
    model.given.copy_(torch.block_diag(torch.ones(3, 3) / 3, torch.ones(4, 4) / 4))
    assert moved_by_counter_0(model) == [True] * 3 + [False] * 4


def test_graph_wavenets_given_graph_is_by_walking_distance(city):
    graph = build_graph(lines_of([(0, 0), (20, 0)], [(0, 0), (0, 20)], [(0, 0), (-900, 0)]))
    site = replace(city.site, graph=graph, streets=graph.lengths.argsort())
    near = np.exp(-((20 / np.std([0, 0, 0, 20, 20, 460, 460, 460, 460])) ** 2))
    expected = [[1, near, 0], [near, 1, 0], [0, 0, 1 + near]] / (1 + near)
    np.testing.assert_allclose(walking_kernel(site), expected, atol=1e-6)


def test_graph_wavenet_needs_neither_streets_nor_positions():
    hours = pd.date_range("2024-01-01", periods=1000, freq="h")
    counts = pd.DataFrame(np.random.default_rng(0).poisson(50, (1000, 7)), hours).add_prefix("c")
    bare = load_city(counts, "UTC")
    model = built("graph_wavenet", bare)
    assert len(model.graphs()) == 1
    assert all(moved_by_counter_0(model))
    with pytest.raises(ConfigError, match=r"data\.sensors"):
        built("graph_wavenet", bare, learn_graph=False)

    # Three counters 11 m apart, and four more a kilometre away.
    north = 1e-4 * np.arange(7) + 0.01 * (np.arange(7) > 2)
    sensors = pd.DataFrame({"sensor": counts.columns, "latitude": 53 + north, "longitude": -6.0})
    placed = load_city(counts, "UTC", sensors=sensors)
    assert straight_kernel(placed.site)[0] == pytest.approx([1 / 3] * 3 + [0] * 4, abs=0.01)
    model = built("graph_wavenet", placed, learn_graph=False)
    assert moved_by_counter_0(model) == [True] * 3 + [False] * 4


def test_mtgnn_learns_a_sparse_one_way_graph(city):
    graph = built("mtgnn", city, neighbours=2).graph()
    assert (graph > 0).sum(dim=1).max() == 2
    assert not (graph * graph.T).any()


@pytest.mark.parametrize(("retain", "uses_graph"), [(0.05, True), (1, False)])
def test_mtgnn_mix_hop_ignores_the_graph_if_it_retains_everything(city, retain, uses_graph):
    model = built("mtgnn", city, retain=retain)
    values = history(model)
    before = predict(model, values)
    model.embeddings.normal_()
    assert torch.allclose(predict(model, values), before) != uses_graph
