"""Arrays that are slow to compute, kept in the user's cache folder."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pedtwin import __version__
from pedtwin._core.storage import atomic_file, cache_folder, digest


def cached_array(kind: str, key: Sequence[Any], compute: Callable[[], np.ndarray]) -> np.ndarray:
    """Return `compute()`, or what it gave for the same `key` under this version of pedtwin.

    A cache that is damaged or read-only costs time, and nothing else.

    Args:
        kind: Names a folder of the cache.
        key: All that the array depends on: numbers, text, fingerprints and episodes.
    """
    path = cache_folder() / kind / f"{digest([*key, __version__])}.npy"
    with contextlib.suppress(OSError, ValueError, EOFError):
        return np.load(path)
    array = compute()
    with contextlib.suppress(OSError), atomic_file(path) as file:
        np.save(file, array)
    return array
