"""What pedtwin adds to a Lightning checkpoint, so that the file alone rebuilds its detector."""

from typing import Any

import torch

from pedtwin._core.registry import DETECTORS
from pedtwin._core.storage import to_plain

FORMAT_VERSION = 1
KEY = "pedtwin"
HEAD = "head"  # the name and options of the head, if the weights include one
UNFINISHED = "unfinished"  # marks a checkpoint of some epoch, from before `fit_score`


def stamp(checkpoint: dict[str, Any], detector: type, site: object) -> None:
    """Add the format version, the detector's registered name and its site, as plain data."""
    checkpoint[KEY] = {
        "format_version": FORMAT_VERSION,
        "detector": DETECTORS.name_of(detector),
        "site": to_plain(site, lambda array: torch.from_numpy(array.copy())),
    }
