import shutil

import pytest

import pedtwin
from tests.findings.towns import ZONE, town

MARKUP = '<img src=x onerror="document.title=1">'


def counts(weeks):
    """`007` counts half for ten days, and the counter with markup for a name steps up for good."""
    grid = town(8, weeks=20, start="2024-04-01").rename(columns={"c0": "007", "c1": MARKUP})
    grid.iloc[24 * 40 : 24 * 50, 0] //= 2
    grid.iloc[24 * 60 :, 1] *= 1.5
    return grid[: 168 * weeks].round()


@pytest.fixture(scope="session")
def audited(tmp_path_factory):
    out = tmp_path_factory.mktemp("audit")
    return pedtwin.audit(pedtwin.load_city(counts(14), ZONE), load=1, out=out).path


@pytest.fixture
def review(audited, tmp_path):
    return pedtwin.open_review(shutil.copytree(audited, tmp_path / "audit"))
