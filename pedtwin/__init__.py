"""A digital twin that tells a city when its pedestrian counters are lying.

Start with `load_city` or `demo_city`, then `audit` or `train`. `docs/python.md` is the guide.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"
__all__ = [
    "Audit",
    "Review",
    "Run",
    "audit",
    "compare",
    "demo_city",
    "load_city",
    "open_review",
    "open_run",
    "train",
]

_PUBLIC_MODULES = (
    "callbacks",
    "checkpoint",
    "components",
    "conformal",
    "conformance",
    "data",
    "detector",
    "errors",
    "graph",
    "heads",
    "metrics",
    "models",
    "plugins",
    "threats",
)

if TYPE_CHECKING:
    from pedtwin.api import (
        Audit,
        Review,
        Run,
        audit,
        compare,
        demo_city,
        load_city,
        open_review,
        open_run,
        train,
    )


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `pedtwin --help` does not wait for PyTorch.
    if name in __all__:
        return getattr(import_module(f"{__name__}.api"), name)
    if name in _PUBLIC_MODULES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_PUBLIC_MODULES, "__version__"])
