"""Builds the twin's C kernel for this processor."""

import ctypes
import functools
import math
import os
import shlex
import subprocess
import tempfile
from pathlib import Path

import torch

from pedtwin._core.console import note
from pedtwin.errors import first_line

# Sums may be reordered, and clamps become single instructions. -ffast-math would go further, and
# change how the whole process rounds.
_FLAGS = [
    "-O3", "-shared", "-fPIC", "-ffp-contract=fast",
    "-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math", "-ffinite-math-only",
]  # fmt: skip
# Best first. Not every compiler has OpenMP's threads, or knows the processor.
_TUNINGS = (
    ["-fopenmp", "-march=native", "-mprefer-vector-width=512"],
    ["-fopenmp", "-mcpu=native"],
    ["-fopenmp-simd", "-march=native"],
    ["-fopenmp-simd"],
)


def padded_inputs(width: int, static_width: int) -> int:
    """Return the kernel's INPUT: the rows of each weight matrix, padding included."""
    multiple = max(_lanes(width), 4)
    return multiple * math.ceil((width + static_width) / multiple)


@functools.cache
def build(width: int, static_width: int, layers: int) -> ctypes.CDLL | None:
    """Compile the kernel, in a few seconds. A stored one could meet another processor."""
    sizes = {"WIDTH": width, "STATIC": static_width, "LAYERS": layers}
    sizes |= {"LANES": _lanes(width), "INPUT": padded_inputs(width, static_width)}
    command = [
        *shlex.split(os.environ.get("CC") or "cc"),
        *_FLAGS,
        *(f"-D{name}={value}" for name, value in sizes.items()),
        str(Path(__file__).with_name("kernel_backward.c")),
    ]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = str(Path(folder, "kernel.so"))
        for tuning in _TUNINGS:
            try:
                subprocess.run([*command, *tuning, "-o", path], check=True, capture_output=True)
                library = ctypes.CDLL(path)
            except subprocess.CalledProcessError as error:
                reason = f"{command[0]} ended with status {error.returncode}"
            except OSError as error:
                reason = first_line(error)
            else:
                for function, pointers in (
                    (library.transition, 9),
                    (library.transition_backward, 12),
                ):
                    function.argtypes = [ctypes.c_int64] * 3 + [ctypes.c_void_p] * pointers
                return library
    note(
        f"No working C compiler ({reason}): the twin gives the same scores several times more "
        "slowly. Install gcc or clang, or set CC."
    )
    return None


def _lanes(width: int) -> int:
    # Vectors wider than the registers would spill the products' sums to memory.
    return math.gcd(width, 16 if torch.backends.cpu.get_cpu_capability() == "AVX512" else 8)
