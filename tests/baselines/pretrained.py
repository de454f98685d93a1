"""Weight files with the layouts of the published ones, filled with random numbers."""

import functools

import pytest
import torch

_SMALL_DADA = {"window": 16, "patch": 4, "width": 4, "blocks": 1, "mask_pairs": 2}


def dada_tensors(window=100, patch=5, width=64, blocks=10, mask_pairs=5):
    """Written from the description of the authors' checkpoint, and not from our network."""
    wide, encoder = 4 * width, "encoder.feature_extractor.net"
    layers = {"input_embed": (width, patch)}
    for block in range(blocks):
        layers |= {f"{encoder}.{block}.conv{i}.conv": (width, width, 3) for i in (1, 2)}
    layers[f"{encoder}.{blocks}.conv1.conv"] = (wide, width, 3)
    layers[f"{encoder}.{blocks}.conv2.conv"] = (wide, wide, 3)
    layers[f"{encoder}.{blocks}.projector"] = (wide, width, 1)
    for index, b in enumerate(size * width // 64 for size in (16, 32, 64, 128, 192, 256)):
        for step, shape in (0, (b, wide)), (2, (b, b)), (5, (wide, b)):
            layers[f"adaptive_bottleneck.bottlenecks.{index}.net.{step}"] = shape
    for name in ("decoder", "adv_decoder"):
        for step, shape in (1, (2 * wide, wide)), (3, (2 * wide,) * 2), (5, (patch, 2 * wide)):
            layers[f"{name}.net.{step}"] = shape
    shapes = {f"{name}.weight": shape for name, shape in layers.items()}
    shapes |= {f"{name}.bias": shape[:1] for name, shape in layers.items()}
    shapes |= {f"adaptive_bottleneck.w_{n}": (window // patch * wide, 6) for n in ("gate", "noise")}
    shapes |= {f"adaptive_bottleneck.{name}": (1,) for name in ("mean", "std")}
    generator = torch.Generator().manual_seed(0)
    return {
        f"model.{name}": torch.randn(shape, generator=generator)
        / torch.Size(shape[1:]).numel() ** 0.5
        for name, shape in shapes.items()
    }


@functools.cache
def small_gpt2():
    from transformers import GPT2Config, GPT2LMHeadModel  # slow to import

    torch.manual_seed(0)
    size = {"n_embd": 128, "n_head": 2, "n_layer": 3, "vocab_size": 8}
    model = GPT2LMHeadModel(GPT2Config(**size, bos_token_id=0, eos_token_id=0)).eval()
    for parameter in model.parameters():
        parameter.data += 0.05 * torch.randn_like(parameter)
    return model


def small_options(name, folder):
    """Write a small file for a pretrained model, and return its options. Others get none."""
    if name in ("dada", "star"):
        torch.save(dada_tensors(**_SMALL_DADA), folder / "pytorch_model.bin")
        return {"weights": str(folder / "pytorch_model.bin"), **_SMALL_DADA}
    if name == "gpt4ts":
        small_gpt2().save_pretrained(folder)
        size = {"width": 128, "layers": 2, "window": 12, "segment": 6}
        return {"weights": str(folder / "model.safetensors"), **size}
    if name in ("chronos", "ttm"):
        (_small_chronos if name == "chronos" else _small_mixer)().save_pretrained(folder)
        return {"weights": str(folder), "window": 32, "refresh_hours": 8}
    return {}


def _small_chronos():
    bolt = pytest.importorskip("chronos.chronos_bolt", reason="the extra is not installed")
    lengths = {"context_length": 32, "prediction_length": 8, "quantiles": [0.1, 0.5, 0.9]}
    config = bolt.T5Config(
        **{"d_model": 8, "d_ff": 8, "d_kv": 4, "num_heads": 2, "num_layers": 1, "vocab_size": 2},
        decoder_start_token_id=0,
        chronos_pipeline_class="ChronosBoltPipeline",
        chronos_config=lengths | {"input_patch_size": 8, "input_patch_stride": 8},
    )
    return bolt.ChronosBoltModelForForecasting(config)


def _small_mixer():
    ttm = pytest.importorskip("tsfm_public.models.tinytimemixer", reason="the extra is absent")
    config = ttm.TinyTimeMixerConfig(context_length=32, prediction_length=8, num_layers=1)
    return ttm.TinyTimeMixerForPrediction(config)
