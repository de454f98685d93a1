"""Builds detectors by name, and loads them from checkpoints without running the file's code."""

import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.plugins import TorchCheckpointIO

from pedtwin._core.checkpoint_format import FORMAT_VERSION, HEAD, KEY, UNFINISHED
from pedtwin._core.console import note
from pedtwin._core.options import check_keywords
from pedtwin._core.registry import DETECTORS
from pedtwin._core.storage import atomic_file, from_plain
from pedtwin.data.city import Site
from pedtwin.detector import Detector
from pedtwin.errors import CheckpointError, first_line
from pedtwin.heads import Headed

__all__ = ["load_detector", "save_detector"]


def build_detector(model: str | type[Detector], site: Site, options: Mapping[str, Any]) -> Detector:
    """Return an unfitted detector of the class `model`, or of the one registered by that name."""
    cls = DETECTORS.load(model) if isinstance(model, str) else model
    return cls(site, **check_keywords(cls, options, "model"))


def save_detector(
    detector: Detector, path: str | Path, metrics: Mapping[str, float] | None = None
) -> None:
    """Write a fitted detector atomically, with the `metrics` of its training."""
    SafeCheckpointIO().save_checkpoint(checkpoint_of(detector, metrics), path)


def checkpoint_of(detector: Detector, metrics: Mapping[str, float] | None = None) -> dict[str, Any]:
    """Return what `save_detector` writes."""
    checkpoint: dict[str, Any] = {
        "state_dict": detector.state_dict(),
        "hyper_parameters": dict(detector.hparams),
        "pytorch-lightning_version": lightning.__version__,
    }
    detector.on_save_checkpoint(checkpoint)
    checkpoint[KEY]["metrics"] = dict(metrics or {})
    return checkpoint


def load_detector(path: str | Path, **changes: Any) -> Detector:
    """Load a fitted detector onto the CPU, ready to score.

    Args:
        changes: New values of options that need no retraining, such as `lambda_det`.
    """
    return restore(read_checkpoint(Path(path)), str(path), None, changes)


def restore(
    checkpoint: Mapping[str, Any],
    source: str,
    cls: type[Detector] | None,
    changes: Mapping[str, Any] | None = None,
) -> Detector:
    """Rebuild the detector of a `checkpoint` from `source`; as a `cls`, if that is given."""
    stamp = checkpoint[KEY]
    if cls is None and stamp["detector"] is None:
        raise CheckpointError(
            f"{source} holds a detector with no registered name; open its run with "
            f"pedtwin.open_run(FOLDER, model=CLASS), or give its class a `{DETECTORS.group}` "
            "entry point and save it again"
        )
    options = {**checkpoint.get("hyper_parameters", {}), **(changes or {})}
    detector = build_detector(cls or stamp["detector"], from_plain(Site, stamp["site"]), options)
    if HEAD in stamp:
        detector = Headed(detector, stamp[HEAD])
    try:
        detector.load_state_dict(checkpoint["state_dict"])
    except RuntimeError as error:
        raise CheckpointError(
            f"The weights in {source} do not fit these options ({first_line(error)}); train again"
        ) from error
    if UNFINISHED in stamp:
        detector._needs_score = True
        note(f"{source} is from the middle of a fit: its scores are unscaled until Trainer.test")
    return detector.eval()


def training_metrics(path: Path) -> dict[str, float]:
    """Return the metrics that `save_detector` was given."""
    return read_checkpoint(path)[KEY].get("metrics", {})


def read_checkpoint(path: Path) -> dict[str, Any]:
    """Read a checkpoint of a format that this version knows."""
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except FileNotFoundError:
        raise CheckpointError(f"There is no checkpoint {path}; train a model first") from None
    except (OSError, RuntimeError, EOFError, LookupError, pickle.UnpicklingError) as error:
        raise CheckpointError(
            f"{path} is damaged, or holds more than tensors and plain values; "
            "restore it or train again"
        ) from error
    if not isinstance(checkpoint, dict) or KEY not in checkpoint:
        raise CheckpointError(f"{path} is not a pedtwin checkpoint; give a run's model.ckpt")
    version = checkpoint[KEY]["format_version"]
    if version != FORMAT_VERSION:
        raise CheckpointError(
            f"{path} has format version {version}, and this pedtwin reads {FORMAT_VERSION}; "
            "upgrade pedtwin"
        )
    return checkpoint


class SafeCheckpointIO(TorchCheckpointIO):
    """Has a Trainer write checkpoints atomically and read them with `read_checkpoint`."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        with atomic_file(Path(path)) as file:
            torch.save(checkpoint, file)

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return read_checkpoint(Path(path))
