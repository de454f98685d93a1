"""One thread for linear algebra on small matrices, where more only wait for each other."""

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
    """Keep BLAS from starting its threads, if NumPy is not loaded yet: idle ones spin at first."""
    if "numpy" not in sys.modules:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
