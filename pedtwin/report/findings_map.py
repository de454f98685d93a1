"""The map of an audit: where the counters with most findings are.

It is written as SVG, since Matplotlib takes longer to import than a small audit takes.
"""

from html import escape

import numpy as np
import pandas as pd
import shapely

from pedtwin.graph.network import StreetGraph
from pedtwin.report import placing

_MOST_NAMED = 30
_WIDTH, _MOST_HEIGHT, _KEY, _TYPE = 720, 620, 30, 8  # in points
_COLOURS = np.array([(255, 255, 204), (254, 178, 76), (240, 59, 32), (128, 0, 38)])
_STYLE = (
    f"text{{font:{_TYPE}px sans-serif;fill:#1f2933;text-anchor:middle;dominant-baseline:central;"
    "paint-order:stroke;stroke:white;stroke-width:2px}"
    "circle,path{stroke:#1f2933;stroke-width:.5}path{fill:none}.streets{stroke:#9aa5b1}"
)


def findings_map(placed: pd.DataFrame, graph: StreetGraph) -> str:
    """Draw the counters `placed`, which have a `name`, `x`, `y` and their number of `faults`."""
    placed = placed.sort_values("faults", ascending=False, kind="stable")
    points, faults = placed[["x", "y"]].to_numpy(float), placed["faults"].to_numpy(int)
    low, high, remote = placing.area_round(points)
    scale = min(np.array([_WIDTH, _MOST_HEIGHT]) / (high - low))
    size = np.array([_WIDTH, scale * (high - low)[1]])

    def drawn(metres: np.ndarray) -> np.ndarray:
        return (metres - (low + high) / 2) * [scale, -scale] + size / 2

    # Names tell a planner more, but only ids fit among many counters.
    ids = placed.index.to_series()
    names = placed["name"].where(placed["name"] != "", ids) if len(placed) <= _MOST_NAMED else ids
    texts = [placing.shortened(str(name)) for name in names[: placing.MOST_LABELS]]
    centres, most = drawn(points), max(int(faults.max()), 1)
    boxes = np.array([(0.62 * _TYPE * len(text), _TYPE) for text in texts])
    offsets, ties = placing.place_labels(centres, boxes, np.zeros(2), size)

    streets = (drawn(shapely.get_coordinates(shape)) for shape in graph.shapes)
    shown = (line for line in streets if (line.max(0) > 0).all() and (line.min(0) < size).all())
    parts = [f'<path class="streets" d="{"".join(map(_line, shown))}"/>']
    for centre, text, offset, tie in zip(centres, texts, offsets, ties, strict=False):
        if np.isfinite(tie).all():
            parts.append(f'<path d="{_line(np.array([centre, centre + tie]))}"/>')
        if np.isfinite(offset).all():
            x, y = centre + offset
            parts.append(_text(x, y, text))
    # The counters with most findings lie on top.
    parts += [_dot(x, y, share) for x, y, share in np.c_[centres, faults / most][::-1]]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{size[1] + _KEY:.0f}" '
        f'viewBox="0 0 {_WIDTH} {size[1] + _KEY:.0f}"><style>{_STYLE}</style>'
        f'<rect width="100%" height="100%" fill="white"/>'
        f'<svg height="{size[1]:.0f}">{"".join(parts)}</svg>'
        f"{_key(size[1] + _KEY / 2, most, scale, remote)}</svg>"
    )


def _key(y: float, most: int, scale: float, remote: int) -> str:
    """Return a row that explains the colours, and the `scale` in points to a metre."""
    parts = [_text(45, y, "Findings, gaps aside")]
    for place, faults in enumerate(np.unique(np.linspace(0, most, 5).round().astype(int))):
        parts += [_dot(100 + 32 * place, y, faults / most), _text(113 + 32 * place, y, str(faults))]
    if remote:
        parts.append(_text(_WIDTH / 2, y, f"Counters too far away to show: {remote}"))
    power = 10 ** np.floor(np.log10(120 / scale))
    metres = max(step * power for step in (1, 2, 5, 0.5) if step * power * scale <= 120)
    right = _WIDTH - 10
    bar = np.array([(right - metres * scale, y + 4), (right, y + 4)])
    parts += [f'<path d="{_line(bar)}"/>', _text(bar[:, 0].mean(), y - 3, f"{metres:,.0f} m")]
    return "".join(parts)


def _line(points: np.ndarray) -> str:
    return "M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in points.tolist())


def _text(x: float, y: float, text: str) -> str:
    legal = "".join(letter if letter.isprintable() else " " for letter in text)  # in XML
    return f'<text x="{x:.1f}" y="{y:.1f}">{escape(legal)}</text>'


def _dot(x: float, y: float, share: float) -> str:
    steps = np.linspace(0, 1, len(_COLOURS))
    colour = "".join(f"{round(np.interp(share, steps, part)):02x}" for part in _COLOURS.T)
    return f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3.2" fill="#{colour}"/>'
