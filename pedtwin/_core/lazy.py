"""Public names that are imported on first use, since PyTorch and Lightning take seconds to load."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_names(
    module: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return `__getattr__` and `__dir__` for `module`. `homes` says where each name is defined."""

    def get(name: str) -> Any:
        if name in homes:
            return getattr(import_module(homes[name], module), name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return get, lambda: sorted(homes)
