"""The form in which data reaches a page. `static/source.js` reads it.

A part is deflated as a whole. It holds a line of JSON, and then the bytes of its arrays.
"""

import json
import zlib
from typing import Any

import numpy as np

_LEVEL = 3  # of zlib; higher ones take twice the time to save a twentieth
_QUIET = 200  # an array with fractions and no higher value keeps one decimal
_LARGEST = 2**32 - 2


def pack(content: Any) -> bytes:
    """Return plain data as a part. Its arrays have one axis, and hold counts or NaN."""
    planes = bytearray()

    def set_aside(values: np.ndarray) -> dict[str, list[int]]:
        known = np.nan_to_num(values.astype(float), posinf=0).clip(min=0)
        scale = 10 if known.max(initial=0) < _QUIET and (known % 1).any() else 1
        # Zero stands for NaN.
        codes = np.where(np.isfinite(values), (known * scale).round().clip(max=_LARGEST) + 1, 0)
        width = max((int(codes.max(initial=0)).bit_length() + 7) // 8, 1)
        place = [len(planes), len(values), width, scale]
        # All low bytes come first. The high ones then vary slowly, and compress well.
        planes.extend(codes.astype("<u4").view(np.uint8).reshape(-1, 4).T[:width].tobytes())
        return {"$array": place}

    outline = json.dumps(content, default=set_aside, allow_nan=False, separators=(",", ":"))
    return zlib.compress(f"{outline}\n".encode() + planes, _LEVEL)
