"""The look that all figures share, and their conversion to PNG."""

import io
from collections.abc import Callable, Mapping
from typing import TypeVar

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

T = TypeVar("T")

BLUE, RED, INK, GREY = "#2f6fb0", "#d1342b", "#1f2933", "#9aa5b1"
PLAIN_NUMBERS = FuncFormatter(lambda value, _: f"{value:,g}")

_STYLE = {
    "text.parse_math": False,  # counters' names are text, dollar signs included
    "date.converter": "concise",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": "medium",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}


def paint_all(
    painters: Mapping[str, Callable[[T], Figure | None]], subject: T, simulated: bool
) -> dict[str, bytes]:
    """Return, by name, the PNG of each painter that has something to show of `subject`."""
    images = {}
    with mpl.rc_context():
        for key, value in _STYLE.items():
            mpl.rcParams[key] = value  # type: ignore[index]
        for name, paint in painters.items():
            if (figure := paint(subject)) is None:
                continue
            if simulated:
                figure.suptitle("Simulated city", x=0.005, ha="left", size="small", color="#8a6d00")
            png = io.BytesIO()
            figure.savefig(png, format="png", dpi=150)
            images[name] = png.getvalue()
    return images
