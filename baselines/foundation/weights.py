"""Loads pretrained weights strictly, and never falls back to random ones."""

import hashlib
import pickle
from collections.abc import Callable, Mapping
from pathlib import Path

import safetensors.torch
import torch
from torch import Tensor, nn

from pedtwin.errors import CheckpointError, ConfigError
from pedtwin.plugins import note

Tensors = dict[str, Tensor]
_HUB = "hf://"


class PretrainedWeights(nn.Module):
    """Where a model's weights come from. Its checkpoint keeps the file's SHA-256.

    The file is read when the model is fitted, so a stored run opens without it.

    Args:
        source: A path, or `hf://OWNER/REPOSITORY/FILE` on the Hugging Face hub.
        advice: Tells a user where to get the file.
    """

    sha256: Tensor

    def __init__(self, source: str | None, advice: str) -> None:
        super().__init__()
        self.source, self.advice = source, advice
        self.register_buffer("sha256", torch.zeros(32, dtype=torch.uint8))

    def load_into(self, module: nn.Module, translate: Callable[[Tensors], Tensors]) -> None:
        """Fill all of `module` from the file, whose keys `translate` turns into the module's."""
        path = self._locate()
        found, wanted = translate(_read(path)), module.state_dict()
        faults = [
            *(f"it lacks {key}" for key in wanted if key not in found),
            *(f"it has an unknown {key}" for key in found if key not in wanted),
            *(
                f"{key} is {list(found[key].shape)} and not {list(tensor.shape)}"
                for key, tensor in wanted.items()
                if key in found and found[key].shape != tensor.shape
            ),
            *(f"{key} is not finite" for key in found if not found[key].isfinite().all()),
        ]
        if faults:
            raise CheckpointError(f"{path} does not fit this model: {faults[0]}; {self.advice}")
        module.load_state_dict(found)
        with path.open("rb") as file:
            sha256 = hashlib.file_digest(file, "sha256").digest()
        self.sha256.copy_(torch.tensor(list(sha256)))
        note(f"Pretrained weights from {self.source}, SHA-256 {sha256.hex()}")

    def _locate(self) -> Path:
        if self.source is None:
            raise ConfigError(f"This model needs its pretrained weights; {self.advice}")
        if self.source.startswith(_HUB):
            return self._download(self.source)
        path = Path(self.source).expanduser()
        if not path.is_file():
            raise CheckpointError(f"There is no file {path}; {self.advice}")
        return path

    def _download(self, source: str) -> Path:
        from huggingface_hub import hf_hub_download  # slow to import

        parts = source.removeprefix(_HUB).split("/", 2)
        if len(parts) < 3:
            raise ConfigError(f"Cannot read model.weights={source}; write hf://OWNER/REPO/FILE")
        try:
            return Path(hf_hub_download("/".join(parts[:2]), parts[2]))
        except Exception as error:  # its HTTP client's errors have no common base
            cause = str(error).strip().partition("\n")[0] or type(error).__name__
            raise CheckpointError(f"Cannot download {source} ({cause}); {self.advice}") from None


def _read(path: Path) -> Tensors:
    try:
        with path.open("rb") as file:
            is_safetensors = file.read(9)[8:] == b"{"
        if is_safetensors:
            return safetensors.torch.load_file(path)
        content = torch.load(path, map_location="cpu", weights_only=True)
    except (safetensors.SafetensorError, RuntimeError, EOFError, LookupError, pickle.PickleError):
        content = None
    if not isinstance(content, Mapping) or not all(map(torch.is_tensor, content.values())):
        raise CheckpointError(f"{path} is damaged, or holds more than tensors; download it again")
    return dict(content)
