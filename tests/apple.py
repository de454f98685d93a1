"""Apple's GPU, as far as its limits go, emulated on the CPU."""

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

DEVICE = torch.device("cpu", 1)


def put(*tensors):
    """Count `tensors` as being on the device."""
    for tensor in tensors:
        if tensor.dtype in (torch.float64, torch.complex128):
            raise TypeError("Cannot convert a MPS Tensor to float64")
        tensor.on_apple = True


def _is_there(value):
    return getattr(value, "on_apple", False) or (
        isinstance(value, torch.device) and value == DEVICE
    )


class AppleGpu(TorchFunctionMode):
    """What is computed from a tensor on `DEVICE` stays there: in 32 bits, and hidden from NumPy."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        inputs, name = tree_leaves([args, kwargs]), getattr(function, "__name__", "")
        if not any(map(_is_there, inputs)):
            return result
        if isinstance(result, torch.device):
            return DEVICE
        if name in ("numpy", "__array__"):
            raise TypeError("Cannot convert a MPS Tensor to NumPy")
        if name in ("cpu", "to"):
            result = result.view_as(result)  # or it may be the very tensor that was moved
            places = [v for v in inputs[1:] if isinstance(v, str | torch.device | Tensor)]
            if name == "cpu" or (places and not _is_there(places[0])):
                return result
        put(*(leaf for leaf in tree_leaves(result) if isinstance(leaf, Tensor)))
        return result


def moved(detector):
    """Return `detector` on the device."""
    put(*detector.parameters(), *detector.buffers())
    detector._device = DEVICE
    return detector
