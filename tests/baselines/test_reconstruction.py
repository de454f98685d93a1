from dataclasses import replace

import pytest
import torch
from lightning import Trainer
from torch.nn import functional
from torch.testing import assert_close

from baselines.reconstruction.timesnet import Inception, fold
from pedtwin._core.defaults import presets
from pedtwin.checkpoint import checkpoint_of, restore
from tests.support import built, data_for, learns, random_windows


def depends(function, inputs):
    """[outputs..., inputs...] whether each output depends on each input."""
    return torch.autograd.functional.jacobian(function, inputs, vectorize=True) != 0


def test_dcdetector_has_no_loss_but_a_gradient(city):
    model = built("dcdetector", city)
    loss = model.loss(random_windows(model))
    loss.backward()
    assert loss.item() == pytest.approx(0, abs=1e-5)
    assert learns(model)


@torch.no_grad()
def test_dcdetector_compares_blocks_with_tiles_whatever_the_counters_order_and_scale(city):
    model = built("dcdetector", city, patches=[4])
    window = random_windows(model)
    blocks, tiles = next(model.views(window))
    assert blocks[:, ::4, ::4].equal(blocks[:, 3::4, 2::4])
    assert tiles[:, 4:, 8:].equal(tiles[:, :-4, :-8])
    other = replace(window, values=(window.values * torch.arange(1, 8) + 5).flip(-1))
    assert_close(next(model.views(other)), (blocks, tiles), atol=1e-3, rtol=1e-3)


def test_memto_gates_its_memory_in_training_alone(city):
    model = built("memto", city)
    window, before = random_windows(model), model.memory.clone()
    model.judge(window)
    assert model.memory.equal(before)
    proposed = model.proposals(model.encoder(window.values))
    model.train().loss(window).backward()
    assert not model.memory.equal(before)
    assert ((model.memory - before) * (model.memory - proposed) < 1e-6).all()
    assert learns(model.gate)


@pytest.mark.slow
def test_memto_starts_its_second_phase_from_centroids(city, monkeypatch):
    model, clustered = built("memto", city, first_phase=1, window=12), []
    cluster = model.cluster

    def watched(values):
        cluster(values)
        queries = model.encoder(values).flatten(end_dim=1)
        nearest = torch.cdist(queries, model.memory).argmin(dim=1)
        means = torch.stack([queries[nearest == item].mean(dim=0) for item in range(10)])
        assert_close(model.memory, means, atol=0.05, rtol=0)
        clustered.append(model.current_epoch)

    monkeypatch.setattr(model, "cluster", watched)
    model.fit_statistics(city.training_streams())
    Trainer(barebones=True, max_epochs=3, limit_val_batches=0).fit(model, data_for(model, city))
    assert clustered == [1]


@torch.no_grad()
def test_timesnet_folds_at_the_dominant_period(city):
    model = built("timesnet", city)
    daily = (2 * torch.pi * torch.arange(96) / 24).sin()[None, :, None].expand(1, 96, 16) + 9
    assert model.network[1].dominant_periods(daily)[0][0, 0] == 24
    assert_close(fold(daily, 24)[:, :, 0], fold(daily, 24)[:, :, 3])
    values = random_windows(model).values
    assert_close(
        model(values + torch.arange(7)), model(values) + torch.arange(7), atol=1e-4, rtol=0
    )


@torch.no_grad()
def test_an_inception_layer_is_the_mean_of_its_convolutions():
    layer, grid = Inception(2, 3, 3), torch.randn(1, 2, 4, 24)
    each = [functional.conv2d(grid, weight, padding="same") for weight in layer.weights]
    assert_close(layer(grid), torch.stack(each).mean(dim=0))


def test_moderntcn_mixes_time_features_and_counters_in_separate_steps(city):
    block = built("moderntcn", city, width=3).backbone.blocks[0]
    hidden = torch.randn(1, 7, 3, 12)
    for step, axis in (block.mix_counters, 0), (block.mix_features, 1), (block.mix_time, 2):
        # What reaches the first counter's first feature at the first token: one whole axis.
        reach = depends(step, hidden)[0, 0, 0, 0, 0].nonzero()
        assert reach[:, axis].tolist() == list(range(hidden.shape[1 + axis]))
        assert reach.count_nonzero() == len(reach) - 1


def test_dualtf_reads_the_spectra_of_inner_windows(city):
    model = built("dualtf", city)
    window = random_windows(model)
    daily = (2 * torch.pi * torch.arange(32) / 24).sin()[:, None].expand_as(window.values)
    spectra = model.spectra(replace(window, values=daily)).values[0, :, 0].view(9, 12)
    assert_close(spectra, 0.5 * (torch.arange(12) == 1).expand(9, 12))


def test_dualtf_plays_attention_against_a_local_prior(city):
    model = built("dualtf", city)
    window = random_windows(model)
    errors, maps = model.in_time(window.values)
    assert maps[0][1].argmax(dim=-1).eq(torch.arange(32)).all()
    errors.sum().backward()
    assert not learns(model.in_time.layers[0].spread)
    model.loss(window).backward()
    assert learns(model.in_time.layers[0].spread)
    assert learns(model.in_frequency.layers[0].spread)


def test_dtaad_feeds_a_local_causal_path_into_a_global_one(city):
    model = built("dtaad", city)
    for path, hours in (model.local, 10), (model.wide, 15):
        reach = depends(path.convolutions, torch.rand(1, 7, 30))[0, 0, 20, 0].any(dim=0)
        assert reach.nonzero()[:, 0].tolist() == list(range(21 - hours, 21))
    model(random_windows(model).values)[1].sum().backward()
    assert learns(model.local.convolutions)


def test_dtaad_applies_the_shared_layer_twice_in_its_global_path(city):
    model, seen = built("dtaad", city, **presets("model")["dtaad"]), []
    model.wide.encoder.register_forward_hook(lambda *call: seen.append(call[-1]))
    second = model(random_windows(model).values)[1]
    z = model.local.shared(seen[0])
    assert_close(second, model.wide.over_time((z + model.local.shared(z)).mT)[..., 0].sigmoid())


def test_a_dtaad_checkpoint_without_that_option_is_rebuilt_without_the_layer(city):
    checkpoint, seen = checkpoint_of(built("dtaad", city)), []
    del checkpoint["hyper_parameters"]["global_linear"]
    model = restore(checkpoint, "old", None)
    model.wide.encoder.register_forward_hook(lambda *call: seen.append(call[-1]))
    second, z = model(random_windows(model).values)[1], seen[0]
    assert_close(second, model.wide.over_time((z + model.local.shared(z)).mT)[..., 0].sigmoid())


def test_catch_learns_a_binary_mask_that_does_not_leak(city, monkeypatch):
    model = built("catch", city).train()
    window, mask = random_windows(model), model.channel_mask(torch.randn(5, 7, 32))
    assert mask.unique().tolist() == [0, 1]
    assert mask.diagonal(dim1=1, dim2=2).all()
    model.loss(window).backward()
    assert learns(model.mask_logits)

    other = replace(window, values=window.values + (torch.arange(7) == 2) * torch.rand(48, 1))
    assert (model.eval().errors(other) != model.errors(window)).all()
    monkeypatch.setattr(model, "channel_mask", lambda b: torch.eye(7).expand(*b.shape[:-1], 7))
    moved = (model.errors(other) != model.errors(window)).any(dim=0)
    assert moved.nonzero().tolist() == [[2]]


def test_mtscid_trains_each_branch_by_its_own_loss_against_fixed_sinusoids(city):
    model = built("mtscid", city)
    assert not model.prototypes.requires_grad
    assert torch.fft.rfft(model.prototypes).abs().argmax(dim=1).tolist() == list(range(7))
    for term, expected in enumerate([(True, False), (False, True)]):
        model.zero_grad()
        model.loss_terms(random_windows(model))[term].backward()
        assert (learns(model.temporal), learns(model.across)) == expected
