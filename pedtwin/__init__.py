"""A digital twin that tells a city when its pedestrian counters are lying."""

from importlib import import_module
from types import ModuleType

__version__ = "0.1.0"

_PUBLIC_MODULES = (
    "callbacks",
    "checkpoint",
    "conformal",
    "conformance",
    "data",
    "detector",
    "errors",
    "metrics",
)


def __getattr__(name: str) -> ModuleType:
    # Imported on first use, so that `pedtwin --help` does not wait for PyTorch.
    if name in _PUBLIC_MODULES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
