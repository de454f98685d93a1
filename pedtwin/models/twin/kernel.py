"""The fast path: runs a `Transition`'s weights through the C kernel, forwards and backwards."""

import ctypes
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn.functional import pad

from pedtwin.models.twin import compiler
from pedtwin.models.twin.layers import Step, Transition
from pedtwin.models.twin.region import Region

_TILE = 32  # as in kernel.c


class _Packed(NamedTuple):
    """Weights as `kernel.c` takes them. Its `project_bias` is bias + u · covariate_weight."""

    weights: Tensor
    statics: Tensor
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

        It cannot run off the CPU or outside 32 bits, or be built with no compiler.
        """
        weight = transition.identity
        if weight.device.type != "cpu" or weight.dtype != torch.float32:
            return None
        sizes = transition.width, transition.static_width, len(transition.attention)
        if (library := compiler.build(*sizes)) is None:
            return None
        packed, calls = self._pack(transition, region), _Calls(library, region, transition.width)

        def step(state: Tensor, covariates: Tensor) -> Tensor:
            # The C code checks nothing, so a wrong shape would corrupt memory.
            shape = (len(covariates), len(region.segments), transition.width)
            if (state.shape, state.dtype, state.device) != (shape, weight.dtype, weight.device):
                raise ValueError(f"The state must be a float32 CPU tensor of shape {shape}")
            bias = torch.addmm(packed.bias, covariates, packed.covariate_weight)
            inputs = packed.weights, packed.statics, bias, state.contiguous()
            if torch.is_grad_enabled():
                return _Hour.apply(calls, *inputs)
            return calls.forward(*inputs)

        return step

    def _pack(self, transition: Transition, region: Region) -> _Packed:
        # An inference tensor has no version counter, so a change to it could not be seen.
        has_no_versions = transition.identity.is_inference() or region.links.is_inference()
        if has_no_versions or torch.is_grad_enabled():
            return _pack(transition, region)
        # Walking the modules for their parameters would take a tenth of an hour's scoring.
        sources = self._sources
        if not sources or sources[0] is not transition.identity or sources[1] is not region.links:
            self._sources = [transition.identity, region.links, *transition.parameters()]
        versions = [(tensor.data_ptr(), tensor._version) for tensor in self._sources]
        if self._packed is None or versions != self._versions:
            self._packed, self._versions = _pack(transition, region), versions
        return self._packed


class _Calls:
    """The kernel on one region. Its `inputs` are weights, statics, project_bias and state."""

    def __init__(self, library: ctypes.CDLL, region: Region, width: int) -> None:
        self.library, self.graph = library, (region.link_starts, *region.links.contiguous())
        floats = 4 * (len(region.segments) + _TILE) * width + region.links.shape[1]
        self.scratch = region.links.new_empty(floats, dtype=torch.float32)

    def forward(self, *inputs: Tensor) -> Tensor:
        following = torch.empty_like(inputs[-1])
        self._call(self.library.transition, inputs, self.scratch, following)
        return following

    def backward(self, inputs: list[Tensor], d_next: Tensor, learning: bool) -> list[Tensor | None]:
        """Return the gradient of each input. Unless the weights are `learning`, theirs are None."""
        weights, statics, bias, state = inputs
        d_state = torch.empty_like(state)
        wanted = [
            state.new_zeros(len(state), *shape) if learning else None
            for shape in (weights.shape, statics.shape, bias.shape[1:])
        ]
        failed = self._call(self.library.transition_backward, inputs, d_next, d_state, *wanted)
        if failed:
            raise MemoryError("The twin's kernel ran out of memory")
        d_weights, d_statics = (None if d is None else d.sum(dim=0) for d in wanted[:2])
        return [d_weights, d_statics, wanted[2], d_state]

    def _call(self, function: Any, inputs: Any, *others: Tensor | None) -> int:
        pointers = (None if t is None else t.data_ptr() for t in (*self.graph, *inputs, *others))
        return function(torch.get_num_threads(), *inputs[-1].shape[:2], *pointers)


class _Hour(torch.autograd.Function):
    """One step of the kernel, for autograd."""

    @staticmethod
    def forward(ctx: Any, calls: _Calls, *inputs: Tensor) -> Tensor:
        ctx.calls = calls
        ctx.save_for_backward(*inputs)
        return calls.forward(*inputs)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, d_next: Tensor) -> tuple[Tensor | None, ...]:
        learning = any(ctx.needs_input_grad[:-1])
        return None, *ctx.calls.backward(ctx.saved_tensors, d_next.contiguous(), learning)


def _pack(transition: Transition, region: Region) -> _Packed:
    layers, gru = list(transition.attention.children()), transition.gru
    rows = compiler.padded_inputs(transition.width, transition.static_width)

    def of_layers(*names: str) -> list[Tensor]:
        return [torch.cat([layer.get_parameter(name) for name in names]) for layer in layers]

    def padded(matrix: Tensor) -> Tensor:
        return pad(matrix, (0, 0, 0, rows - len(matrix)))

    projections = [weight.T for weight in of_layers("lin_l.weight", "lin_r.weight")]
    bias = torch.cat(of_layers("lin_l.bias", "lin_r.bias"))
    # The covariates are the same on every segment, so they fold into the first layer's bias.
    covariate_weight = projections[0][gru.input_size :]
    fields = (
        *(padded(projection[: gru.input_size]) for projection in projections),
        *of_layers("att"),
        *of_layers("bias"),
        padded(gru.weight_ih.T),
        gru.bias_ih,
        padded(gru.weight_hh.T),
        gru.bias_hh,
    )
    return _Packed(
        torch.cat([field.flatten() for field in fields]),
        transition.static(region).contiguous(),
        bias,
        pad(covariate_weight, (0, len(bias) - covariate_weight.shape[1])),
    )
