"""Reads what a page is given, without the page's own script."""

import base64
import json
import re
import zlib

import numpy as np


def unpack(packed):
    outline, _, planes = zlib.decompress(packed).partition(b"\n")

    def array(entry):
        if "$array" not in entry:
            return entry
        offset, length, width, scale = entry["$array"]
        digits = np.frombuffer(planes, np.uint8, length * width, offset).reshape(width, length)
        codes = 256.0 ** np.arange(width) @ digits
        return np.where(codes > 0, (codes - 1) / scale, np.nan)

    return json.loads(outline, object_hook=array)


def embedded_parts(path):
    text = re.search(r'<script id="parts"[^>]*>(.*?)</script>', path.read_text("utf-8"))[1]
    return json.loads(text)


def embedded_part(path, name):
    return unpack(base64.b64decode(embedded_parts(path)[name]))
