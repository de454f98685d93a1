import hashlib
import os
import subprocess
import sys
from dataclasses import replace

import pytest
import torch
from torch.nn import functional
from torch.testing import assert_close

from baselines.foundation.dada_pretraining import inject_anomalies, reverse_gradient
from baselines.foundation.star import calendar_states
from pedtwin.checkpoint import load_detector, save_detector
from pedtwin.errors import CheckpointError, ConfigError
from tests.baselines.pretrained import dada_tensors, small_gpt2, small_options
from tests.support import ROOT, built, random_windows, score


def loaded(name, city, **options):
    model = built(name, city, **options)
    with torch.no_grad():
        model.fit_statistics(city.training_streams())
    return model


def changed_by_a_step(model, window):
    before = {key: value.clone() for key, value in model.state_dict().items()}
    model.train().loss(window).backward()
    torch.optim.Adam(model.parameters(), 0.01).step()
    return {key for key, value in model.eval().state_dict().items() if not before[key].equal(value)}


def dada_by_the_book(tensors, series, hidden):
    """Rebuild one counter's 100 hours, with the patches `hidden`, straight from the file."""

    def layer(name, x, function=functional.linear, **options):
        return function(
            x, tensors[f"model.{name}.weight"], tensors[f"model.{name}.bias"], **options
        )

    gelu, x = functional.gelu, (layer("input_embed", series.view(20, 5)) * ~hidden[:, None]).T
    for block in (f"encoder.feature_extractor.net.{index}" for index in range(11)):
        y = layer(f"{block}.conv1.conv", gelu(x), functional.conv1d, padding=1)
        y = layer(f"{block}.conv2.conv", gelu(y), functional.conv1d, padding=1)
        x = y + (x if len(x) == len(y) else layer(f"{block}.projector", x, functional.conv1d))
    x, mixed = x.T, 0
    top = (x.flatten() @ tensors["model.adaptive_bottleneck.w_gate"]).topk(3)
    for weight, index in zip(top.values.softmax(0), top.indices, strict=True):
        net = f"adaptive_bottleneck.bottlenecks.{index}.net"
        mixed += weight * (
            x + layer(f"{net}.5", gelu(layer(f"{net}.2", gelu(layer(f"{net}.0", x)))))
        )
    for step in (1, 3, 5):
        mixed = layer(f"decoder.net.{step}", gelu(mixed))
    return mixed.flatten()


def test_dada_is_zero_shot_and_scores_the_variance_over_complementary_masks(city, tmp_path):
    tensors = dada_tensors()
    torch.save(tensors, tmp_path / "pytorch_model.bin")
    model = loaded("dada", city, weights=str(tmp_path / "pytorch_model.bin"))
    assert (len(tensors), sum(p.numel() for p in model.parameters())) == (100, 1_844_714)
    assert model.windows is None
    assert model.network.masks.sum(dim=0).tolist() == [5] * 20
    window = random_windows(model, 1)
    copies = [dada_by_the_book(tensors, window.values[0, :, 2], m) for m in model.network.masks]
    assert_close(model.errors(window)[0, 2], torch.stack(copies)[:, -1].var(), rtol=1e-3, atol=0)


def test_dadas_pretraining_spoils_a_stretch_and_reverses_its_gradient():
    values = torch.randn(8, 50, 3, requires_grad=True)
    altered, where = inject_anomalies(values)
    assert altered[~where].equal(values[~where])
    assert (altered != values)[where].float().mean() > 0.5
    reverse_gradient(values, 0.25).sum().backward()
    assert values.grad.unique().tolist() == [-0.25]


@pytest.mark.slow
def test_pretraining_teaches_dada_to_disagree_about_a_surprising_hour_alone(city):
    model = built("dada_scratch", city, window=8, patch=2, blocks=1).train()
    optimiser, window = torch.optim.Adam(model.parameters(), 0.01), random_windows(model)
    for _ in range(200):
        levels = torch.randn(4, 1, 7).expand_as(window.values)
        noisy = levels + 0.3 * torch.randn_like(levels)
        optimiser.zero_grad()
        model.loss(replace(window, values=noisy)).backward()
        optimiser.step()
    jumped = levels + 1.5 * (torch.arange(8) == 7)[:, None]
    calm, surprised = (model.eval().errors(replace(window, values=v)) for v in (levels, jumped))
    assert surprised.mean() > 10 * calm.mean()


@pytest.mark.parametrize("alpha", [0, 64])
def test_star_lets_the_calendar_steer_a_frozen_backbone(city, tmp_path, alpha):
    model = loaded("star", city, **small_options("star", tmp_path), alpha=alpha)
    week = city.stream(city.splits.test)
    states = calendar_states(week.covariates)
    assert (24 * states[..., 1] + states[..., 0]).equal(week.week_hour)
    window = model.as_window(week.hours(0, 16))
    changed = changed_by_a_step(model, window)
    assert changed
    assert not any(key.startswith("backbone") for key in changed)

    encoded = model.backbone.encode(window.values, model.backbone.masks, None)[0]
    now, later = (
        model.decode(encoded, model.states(week.covariates[:, start : start + 16])[0])
        for start in (0, 30)
    )
    assert now.equal(later) == now.equal(model.backbone.decoder(encoded)) == (alpha == 0)


@pytest.mark.slow
@torch.no_grad()
def test_gpt4ts_computes_what_transformers_does_with_the_same_file(city, tmp_path):
    model = loaded("gpt4ts", city, **small_options("gpt4ts", tmp_path))
    tokens, theirs = torch.randn(2, 12, 128), small_gpt2().transformer
    after_two_blocks = theirs(inputs_embeds=tokens, output_hidden_states=True).hidden_states[2]
    assert_close(model.backbone(tokens), theirs.ln_f(after_two_blocks), atol=1e-4, rtol=1e-4)


def test_gpt4ts_scores_the_last_hour_of_its_whole_reconstruction(city, tmp_path):
    model = loaded("gpt4ts", city, **small_options("gpt4ts", tmp_path))
    window = random_windows(model)
    expected = (model(window.values) - window.values)[:, -1].square()
    assert_close(model.errors(window), expected, atol=1e-5, rtol=1e-4)


def test_gpt4ts_trains_only_norms_positions_and_head(city, tmp_path):
    with torch.device("meta"):
        sizes = [(p.numel(), p.requires_grad) for p in built("gpt4ts", city).backbone.parameters()]
    assert (sum(n for n, _ in sizes), sum(n * on for n, on in sizes)) == (43_315_200, 806_400)
    model = loaded("gpt4ts", city, **small_options("gpt4ts", tmp_path))
    window = random_windows(model)
    parts = {key.split(".")[-2] for key in changed_by_a_step(model, window)}
    assert parts == {"norm1", "norm2", "ln_f", "wpe", "head"}
    shifted = replace(window, values=window.values + 3 * (torch.arange(12) >= 6)[:, None])
    assert_close(model.errors(shifted), model.errors(window), atol=1e-4, rtol=1e-3)


@pytest.mark.parametrize("name", ["dada", "star", "gpt4ts"])
def test_without_weights_it_says_where_to_get_them(name, city, tmp_path):
    options = small_options(name, tmp_path)
    with pytest.raises(ConfigError, match=f"(github.com|hf://).*model={name}_scratch"):
        loaded(name, city, **options | {"weights": None})
    with pytest.raises(CheckpointError, match="There is no file"):
        loaded(name, city, **options | {"weights": str(tmp_path / "absent")})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.pop("model.input_embed.bias"), "lacks input_embed.bias"),
        (lambda t: t.update(extra=torch.ones(1)), "unknown extra"),
        (lambda t: t.update({"model.input_embed.bias": torch.ones(9)}), r"is \[9\] and not \[4\]"),
        (lambda t: t["model.input_embed.bias"].fill_(torch.nan), "not finite"),
        (lambda t: t.update(code=print), "more than tensors"),
    ],
)
def test_the_loader_is_strict(city, tmp_path, change, message):
    options = small_options("dada", tmp_path)
    tensors = torch.load(options["weights"])
    change(tensors)
    torch.save(tensors, options["weights"])
    with pytest.raises(CheckpointError, match=message):
        loaded("dada", city, **options)


def test_a_stored_run_knows_its_weights_and_opens_without_them(city, tmp_path):
    model = loaded("dada", city, **small_options("dada", tmp_path))
    file, stream = tmp_path / "pytorch_model.bin", city.stream(city.splits.test).hours(0, 9)
    sha256 = hashlib.sha256(file.read_bytes()).digest()
    save_detector(model, tmp_path / "model.ckpt")
    file.unlink()
    stored = load_detector(tmp_path / "model.ckpt")
    assert bytes(stored.weights.sha256.tolist()) == sha256
    assert_close(score(stored, stream).score, score(model, stream).score)


@pytest.mark.slow
def test_weights_come_from_the_hubs_cache(tmp_path):
    repository, commit = tmp_path / "models--owner--net", "0" * 40
    (repository / "snapshots" / commit).mkdir(parents=True)
    (repository / "refs").mkdir()
    (repository / "refs/main").write_text(commit)
    torch.save({"weight": torch.tensor([7.0])}, repository / "snapshots" / commit / "net.bin")
    program = """
import torch
from baselines.foundation.weights import PretrainedWeights
for file in ("net.bin", "absent.bin"):
    PretrainedWeights(f"hf://owner/net/{file}", "advice").load_into(net := torch.nn.PReLU(), dict)
    print("slope", net.weight.item())
"""
    offline = os.environ | {"HF_HUB_CACHE": str(tmp_path), "HF_HUB_OFFLINE": "1"}
    done = subprocess.run(
        [sys.executable, "-c", program], env=offline, cwd=ROOT, capture_output=True, text=True
    )
    assert "slope 7.0" in done.stdout
    assert "CheckpointError: Cannot download hf://owner/net/absent.bin" in done.stderr


@pytest.mark.parametrize("name", ["dada", "gpt4ts"])
def test_the_published_file_loads(name, city):
    variable = f"PEDTWIN_{name.upper()}_WEIGHTS"
    if variable not in os.environ:
        pytest.skip(f"{variable} is not set")
    model = loaded(name, city, weights=os.environ[variable])
    assert score(model, city.stream(city.splits.test).hours(0, 2)).score.isfinite().all()
