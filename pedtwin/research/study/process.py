"""Runs Python in a process of its own, and measures it."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import psutil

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
    environment, start = os.environ | {"OMP_NUM_THREADS": str(threads)}, time.perf_counter()
    output = subprocess.PIPE if listener else None
    with subprocess.Popen(
        [sys.executable, "-P", *arguments], env=environment, stdout=output, text=True
    ) as child:
        if listener and child.stdout:
            process = psutil.Process(child.pid)
            for line in child.stdout:
                listener(line, process.memory_info().rss / 1e9)
        _, status, usage = os.wait4(child.pid, 0)
    unit = 1 if sys.platform == "darwin" else 1024
    return status, Usage(time.perf_counter() - start, usage.ru_maxrss * unit / 1e9)
