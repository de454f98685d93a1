import numpy as np
import pytest
import torch
from lightning import Trainer
from scipy import stats
from torch.testing import assert_close

from baselines.graph.omnianomaly import PlanarFlow
from tests.support import built, data_for, fitted, learns, random_windows, score


@torch.no_grad()
def test_gdn_listens_only_to_its_k_most_similar_counters(city):
    model, past = built("gdn", city, neighbours=3), torch.randn(1, 24, 7)
    weights = model.attention(model.encode(past.mT))[0]
    similarity = torch.cosine_similarity(model.embedding[:, None], model.embedding, dim=-1)
    assert torch.equal(weights > 0, similarity >= similarity.sort().values[:, -3, None])
    assert_close(weights.sum(dim=1), torch.ones(7))
    moved = model(past + (torch.arange(7) == 2))[0] != model(past)[0]
    assert torch.equal(moved, weights[:, 2] > 0)


@torch.no_grad()
def test_gdn_scores_the_worst_smoothed_error_in_validation_quartiles(city):
    model = fitted("gdn", city)
    stream = data_for(model, city).validation_stream()
    assert stream.mask.all()
    errors = model.slide(model.errors, stream, model.initial_state(1))[0][0].numpy()
    low, median, high = np.percentile(errors[model.warmup_hours :], [25, 50, 75], axis=0)
    expected = ((errors[-4:] - median) / (high - low + 0.01)).mean(axis=0).max()
    assert score(model, stream).score[0, -1] == pytest.approx(expected, abs=1e-4)


def test_mtad_gat_trains_both_attentions_through_both_heads(city):
    model = built("mtad_gat", city)
    values = random_windows(model).values[:, 1:]
    assert_close(model.over_counters.weights(values.mT).sum(dim=-1), torch.ones(4, 7))
    assert_close(model.over_hours.weights(values).sum(dim=-1), torch.ones(4, 12))
    for head in model.forecast, model.reconstruct:
        model.zero_grad()
        head(model.encode(values)).sum().backward()
        assert learns(model.over_counters)
        assert learns(model.over_hours)


@pytest.mark.parametrize(("gamma", "independent"), [(0, True), (1, False)])
def test_mtad_gat_reconstructs_from_the_scored_hour_but_does_not_forecast_from_it(
    city, gamma, independent
):
    model = built("mtad_gat", city, gamma=gamma)
    window = random_windows(model)
    before = model.errors(window)
    window.values[:, -1, 0] += 50
    assert torch.equal(model.errors(window)[:, 1:], before[:, 1:]) == independent


def test_usad_moves_from_reconstruction_to_a_zero_sum_game(city):
    model = built("usad", city)
    window = random_windows(model)
    first, second = (decoder(model.encoder(window.values)) for decoder in model.decoders)
    game = (model.decoders[1](model.encoder(first)) - window.values).square().mean()
    for player, (output, sign) in enumerate([(first, 1), (second, -1)]):
        own = (output - window.values).square().mean()
        assert_close(model.player_loss(window, player, epoch=1), own)
        assert_close(model.player_loss(window, player, epoch=4), own / 4 + sign * 0.75 * game)


@pytest.mark.filterwarnings("ignore")
def test_usads_second_step_follows_its_own_loss_alone(city):
    model, checked = built("usad", city), []
    data = data_for(model, city)
    batch = next(iter(data.train_dataloader()))

    def compare(optimizer):
        if optimizer is model.trainer.optimizers[1]:
            weight = model.decoders[1][0][0].weight
            with torch.enable_grad():
                loss = model.player_loss(model.as_window(batch), 1, model.current_epoch + 1)
            assert_close(weight.grad, torch.autograd.grad(loss, weight)[0])
            checked.append(model.current_epoch)

    model.on_before_optimizer_step = compare
    loader = torch.utils.data.DataLoader([batch], batch_size=None)
    Trainer(barebones=True, max_epochs=2, limit_val_batches=0).fit(model.train(), loader)
    assert checked == [0, 1]


def test_tranads_second_pass_depends_on_the_first_through_the_focus_alone(city):
    model = built("tranad", city)
    window = random_windows(model)
    model(window.values)[1].sum().backward()
    assert learns(model.decoders[0])
    model.zero_grad()
    model.reconstruct(window.values, torch.zeros_like(window.values), 1).sum().backward()
    assert not learns(model.decoders[0])
    model.zero_grad()
    model.loss(window).backward()  # in the first epoch
    assert not learns(model.decoders[1])


@pytest.mark.parametrize("seed", range(3))
def test_a_planar_flow_knows_its_jacobian(seed):
    torch.manual_seed(seed)
    flow, z = PlanarFlow(3), torch.randn(3)
    flow.u.data = -4 * flow.w.data  # not invertible as it stands
    jacobian = torch.autograd.functional.jacobian(lambda z: flow(z)[0], z)
    assert_close(flow(z)[1], jacobian.det().log(), atol=1e-4, rtol=0)


@torch.no_grad()
def test_omnianomalys_prior_is_a_noisy_random_walk(city):
    latents, steps = torch.randn(1, 12, 3), np.tril(np.ones((12, 12)))
    expected = (
        stats.multivariate_normal(cov=steps @ steps.T + np.eye(12)).logpdf(latents[0].T).sum()
    )
    assert built("omnianomaly", city).log_prior(latents).item() == pytest.approx(expected, rel=1e-5)


@torch.no_grad()
def test_omnianomaly_links_its_latents_and_scores_by_likelihood(city):
    model = built("omnianomaly", city, flows=0)
    window = random_windows(model)
    linked = model.infer(window.values)[0]
    model.posterior.weight[:, -3:] = 0
    changed = (model.infer(window.values)[0] != linked).any(dim=(0, 2))
    assert changed.tolist() == [False] + [True] * 11

    model.decoder[1].weight.zero_()
    model.decoder[1].bias.copy_(torch.tensor([0.5] * 7 + [-1.0] * 7))
    expected = -stats.norm.logpdf(window.values[:, -1], 0.5, np.log1p(np.exp(-1)) + 1e-4)
    np.testing.assert_allclose(model.errors(window), expected, atol=1e-5)
