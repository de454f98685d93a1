"""The paper's twin, the hardened twin, and the test of balances."""

from pedtwin.models.balance.module import Balance
from pedtwin.models.hardened.module import HardenedTwin
from pedtwin.models.twin.module import Twin

__all__ = ["Balance", "HardenedTwin", "Twin"]
