import shutil
import threading

import pytest
import waitress

import pedtwin
from pedtwin.review.access import Access
from pedtwin.review.server import build_app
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


@pytest.fixture
def serve():
    """Serve a review on a free port of loopback, and return its address."""
    servers = []

    def start(review, **access):
        app = build_app(review, Access(**access))
        servers.append(waitress.create_server(app, host="127.0.0.1", port=0))
        threading.Thread(target=servers[-1].run, daemon=True).start()
        return f"http://127.0.0.1:{servers[-1].effective_port}/"

    yield start
    for server in servers:
        server.trigger.pull_trigger(server.close)
