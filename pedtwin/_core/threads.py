"""Keeps linear algebra to one thread, since more only slow it down on small matrices."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS within, and give the caller its threads back. It also serves as a decorator."""
    with threadpool_limits(1, "blas"):
        yield


def start_no_threads() -> None:
    """Keep BLAS from starting threads, if NumPy is not loaded yet. Idle threads waste CPU time."""
    if "numpy" not in sys.modules:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
