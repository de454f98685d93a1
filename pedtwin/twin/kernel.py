"""The fast path: compiles `kernel.c` and runs a `Transition`'s weights through it."""

import ctypes
import functools
import math
import os
import shlex
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from pedtwin.console import note
from pedtwin.errors import first_line
from pedtwin.twin.region import Region
from pedtwin.twin.transition import Step, Transition

_TILE = 32  # as in kernel.c
# Sums may be reordered. -ffast-math would go further, and change how the whole process rounds.
_FLAGS = [
    "-O3", "-shared", "-fPIC", "-ffp-contract=fast",
    "-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math",
]  # fmt: skip
# Best first. Not every compiler has OpenMP's threads, or knows the processor.
_TUNINGS = (
    ["-fopenmp", "-march=native", "-mprefer-vector-width=512"],
    ["-fopenmp", "-mcpu=native"],
    ["-fopenmp-simd", "-march=native"],
    ["-fopenmp-simd"],
)


class _Packed(NamedTuple):
    """Weights as `kernel.c` takes them. Its `project_bias` is bias + u · covariate_weight."""

    constants: list[Tensor]
    bias: Tensor
    covariate_weight: Tensor


class Kernel:
    """Runs transitions in C. It keeps the last weights that it packed until they change."""

    def __init__(self) -> None:
        self._sources: list[Tensor] = []
        self._versions: list[tuple[int, int]] = []
        self._packed: _Packed | None = None

    def bind(self, transition: Transition, region: Region) -> Step | None:
        """Return a step equal to that of `transition.bind`, or None where the kernel cannot serve.

        It cannot give gradients, run off the CPU or outside 32 bits, or be built with no compiler.
        """
        weight = transition.identity
        if torch.is_grad_enabled() or weight.device.type != "cpu" or weight.dtype != torch.float32:
            return None
        function = _compile(transition.width, transition.static_width, len(transition.attention))
        if function is None:
            return None
        packed, size = self._pack(transition, region), len(region.segments)
        scratch = [
            weight.new_empty(2, size + _TILE, 2 * transition.width),
            weight.new_empty(region.links.shape[1]),
        ]

        def step(state: Tensor, covariates: Tensor) -> Tensor:
            # C trusts these blindly.
            shape = (len(covariates), size, transition.width)
            if (state.shape, state.dtype, state.device) != (shape, weight.dtype, weight.device):
                raise ValueError(f"The state must be a float32 CPU tensor of shape {shape}")
            bias = torch.addmm(packed.bias, covariates, packed.covariate_weight)
            state = state.contiguous()
            following = torch.empty_like(state)
            tensors = (*packed.constants, *scratch, bias, state, following)
            function(torch.get_num_threads(), len(state), size, *(t.data_ptr() for t in tensors))
            return following

        return step

    def _pack(self, transition: Transition, region: Region) -> _Packed:
        if transition.identity.is_inference() or region.links.is_inference():  # no version counts
            return _pack(transition, region)
        # Walking the modules for their parameters would take a tenth of an hour's scoring.
        if list(map(id, self._sources[:2])) != [id(transition.identity), id(region.links)]:
            self._sources = [transition.identity, region.links, *transition.parameters()]
        versions = [(tensor.data_ptr(), tensor._version) for tensor in self._sources]
        if self._packed is None or versions != self._versions:
            self._packed, self._versions = _pack(transition, region), versions
        return self._packed


def _pack(transition: Transition, region: Region) -> _Packed:
    layers, gru = list(transition.attention.children()), transition.gru

    def of_layers(*names: str) -> list[Tensor]:
        return [torch.cat([layer.get_parameter(name) for name in names]) for layer in layers]

    projections = [weight.T for weight in of_layers("lin_l.weight", "lin_r.weight")]
    bias = torch.cat(of_layers("lin_l.bias", "lin_r.bias"))
    # The covariates are the same on every segment, so they fold into the first layer's bias.
    covariate_weight = projections[0][gru.input_size :]
    constants = (
        region.link_starts,
        *region.links,
        transition.static(region),
        torch.stack([projection[: gru.input_size] for projection in projections]),
        torch.stack(of_layers("att")),
        torch.stack(of_layers("bias")),
        gru.weight_ih.T,
        gru.bias_ih,
        gru.weight_hh.T,
        gru.bias_hh,
    )
    return _Packed(
        [tensor.detach().contiguous() for tensor in constants],
        bias,
        torch.nn.functional.pad(covariate_weight, (0, len(bias) - covariate_weight.shape[1])),
    )


@functools.cache
def _compile(width: int, static_width: int, layers: int) -> Callable[..., None] | None:
    """Build the kernel, in about a second. A stored one could meet another processor."""
    sizes = {"WIDTH": width, "STATIC": static_width, "LAYERS": layers, "LANES": math.gcd(width, 16)}
    command = [
        *shlex.split(os.environ.get("CC") or "cc"),
        *_FLAGS,
        *(f"-D{name}={value}" for name, value in sizes.items()),
        str(Path(__file__).with_suffix(".c")),
    ]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        library = str(Path(folder, "kernel.so"))
        for tuning in _TUNINGS:
            try:
                subprocess.run([*command, *tuning, "-o", library], check=True, capture_output=True)
                function = ctypes.CDLL(library).transition
            except subprocess.CalledProcessError as error:
                reason = f"{command[0]} ended with status {error.returncode}"
            except OSError as error:
                reason = first_line(error)
            else:
                function.argtypes = [ctypes.c_int64] * 3 + [ctypes.c_void_p] * 16
                function.restype = None
                return function
    note(
        f"No working C compiler ({reason}): the twin gives the same scores several times more "
        "slowly. Install gcc or clang, or set CC."
    )
    return None
