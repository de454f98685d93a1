"""Runs Python in a process of its own, and measures it."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import psutil

_POLL_SECONDS = 0.05
# A library's own variable outranks OpenMP's, and clusters often set them.
_THREAD_VARIABLES = "OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"

Listener = Callable[[str, float], None]
"""Is given each line as it is printed, and the gigabytes that the process then holds."""


@dataclass(frozen=True)
class Usage:
    """The wall-clock time and the peak memory of a process."""

    seconds: float
    gigabytes: float


def run_python(
    arguments: Sequence[str], threads: int, listener: Listener | None = None
) -> tuple[int, Usage]:
    """Return the status, which is 0 for success, and the usage."""
    environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, str(threads))
    output, start = subprocess.PIPE if listener else None, time.perf_counter()
    with psutil.Popen(
        [sys.executable, "-P", *arguments], env=environment, stdout=output, text=True
    ) as child:
        if listener:
            held = 0
            for line in child.stdout:
                with suppress(psutil.NoSuchProcess):  # its last lines may be read after its end
                    held = child.memory_info().rss
                listener(line, held / 1e9)
        status, peak = _wait(child)
    return status, Usage(time.perf_counter() - start, peak / 1e9)


def _wait(child: psutil.Popen) -> tuple[int, int]:
    """Return the status of `child`, and its peak memory in bytes."""
    if hasattr(os, "wait4"):
        _, status, usage = os.wait4(child.pid, 0)
        return status, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    peak = 0
    while child.poll() is None:  # Windows tells a process's peak only while it lives
        with suppress(psutil.NoSuchProcess):
            # There a virtual environment's Python is a launcher, with the real one as its child.
            for process in (child, *child.children(recursive=True)):
                memory = process.memory_info()
                peak = max(peak, getattr(memory, "peak_wset", memory.rss))
        time.sleep(_POLL_SECONDS)
    return child.returncode, peak
