"""The paper's twin and the hardened twin."""

from pedtwin.models.hardened.module import HardenedTwin
from pedtwin.models.twin.module import Twin

__all__ = ["HardenedTwin", "Twin"]
