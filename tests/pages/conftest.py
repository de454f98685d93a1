import itertools
import shutil
import threading

import numpy as np
import pandas as pd
import pytest
import waitress
from playwright.sync_api import expect

import pedtwin
from pedtwin.review.access import Access
from pedtwin.review.server import build_app
from tests.findings.towns import ZONE, town

MARKUP = '</script><img src=x onerror="document.title=1">'
NAMES = {"007": "Hammer Straße", "a/b?#%": MARKUP, "c2": "Dead End", "c3": "Late Lane"}
NAMES |= {"c4": "Copy Corner", "c5": "Quay", "c6": "Mall", "c7": "Nowhere"}
FIRST = pd.Timestamp("2024-04-01", tz=ZONE)

expect.set_options(timeout=30_000)  # the machine may be busy


def days(grid, first, stop):
    local = grid.index.tz_convert(ZONE).tz_localize(None)
    since = (local - FIRST.tz_localize(None)).days
    return (since >= first) & (since < stop)


def counts():
    """Each of the first five counters has one fault, as its name says or as follows."""
    grid = town(8, weeks=38, start="2024-04-01").set_axis(list(NAMES), axis=1)
    grid.loc[days(grid, 40, 60), "007"] *= 0.5  # from 11 May to 30 May
    grid.loc[days(grid, 120, 128), "a/b?#%"] *= 1.6
    grid.loc[days(grid, 84, 999), "c2"] = 0
    grid.loc[days(grid, 100, 114), "c3"] = grid["c3"].shift(2)
    grid.loc[days(grid, 140, 147), "c4"] = grid["c4"].shift(21 * 24)
    return grid.round()


@pytest.fixture(scope="session")
def audited(tmp_path_factory):
    rng = np.random.default_rng(0)
    places = pd.DataFrame({"sensor": list(NAMES), "name": list(NAMES.values())})[:-1]
    places = places.assign(latitude=53.34 + rng.random(7) / 100, longitude=rng.random(7) / 50 - 6.2)
    city = pedtwin.load_city(counts(), ZONE, sensors=places, name="Town", counted="walkers")
    return pedtwin.audit(city, load=1, out=tmp_path_factory.mktemp("audit")).path


@pytest.fixture
def review(audited, tmp_path):
    return pedtwin.open_review(shutil.copytree(audited, tmp_path / "audit"))


def finding_of(review, sensor):
    return int(review.findings.query("sensor == @sensor")["strength"].idxmax())


class Tab:
    """A browser's tab on one site. It must meet no error, and ask no other site."""

    def __init__(self, page, url):
        self.page, self.url, self.trouble = page, url, []
        self._loads = itertools.count()
        page.on("pageerror", self.trouble.append)
        page.on("request", self._note_request)

    def _note_request(self, request):
        if not request.url.startswith((self.url, "data:", "blob:")):
            self.trouble.append(request.url)

    def open(self, address):
        """Load the page afresh. Were only the part after # new, the browser would not."""
        self.page.goto(f"{self.url}?load={next(self._loads)}#/{address}")
        return self.settle()

    def settle(self):
        expect(self.page.locator("h1")).to_be_visible()
        expect(self.page.locator("[aria-busy]")).to_have_count(0)
        return self.page

    def lines(self, title):
        """Return a chart's times, on the city's clock, and its lines in the order of its key."""
        chart = self.settle().locator(".chart", has=self.page.locator("figcaption", has_text=title))
        times, *lines = chart.evaluate("chart => chart.plot.data")
        labels = chart.locator(".key span").all_inner_texts()[1:]
        columns = {label: np.array(line, float) for label, line in zip(labels, lines, strict=True)}
        return pd.DataFrame(columns, pd.to_datetime(times, unit="s"))

    def drag(self, start, end):
        """Drag over the first chart between two local times, and move the pointer away."""
        over = self.settle().locator(".u-over").first
        over.scroll_into_view_if_needed()
        box = over.bounding_box()
        scale = self.page.locator(".chart").first.evaluate("chart => chart.plot.scales.x")
        for time, act in (start, self.page.mouse.down), (end, self.page.mouse.up):
            share = (pd.Timestamp(time).timestamp() - scale["min"]) / (scale["max"] - scale["min"])
            self.page.mouse.move(box["x"] + share * box["width"], box["y"] + 50, steps=2)
            act()
        self.page.mouse.move(0, 0)


@pytest.fixture
def tabs(browser, page):
    """Open further tabs of the browser."""
    opened = []

    def open_tab(url):
        new = browser.new_page() if opened else page
        new.context.set_offline(url.startswith("file:"))
        opened.append(Tab(new, url))
        return opened[-1]

    yield open_tab
    assert [problem for tab in opened for problem in tab.trouble] == []


@pytest.fixture
def serve():
    """Serve a review on a free port of loopback, and return its address."""
    servers = []

    def start(review, **access):
        app = build_app(pedtwin.open_review(review.path), Access(**access))
        servers.append(waitress.create_server(app, host="127.0.0.1", port=0, threads=8))
        threading.Thread(target=servers[-1].run, daemon=True).start()
        return f"http://127.0.0.1:{servers[-1].effective_port}/"

    yield start
    for server in servers:
        server.trigger.pull_trigger(server.close)


@pytest.fixture
def tab(review, serve, tabs):
    """A tab on the served review."""
    return tabs(serve(review))


@pytest.fixture
def file_tab(audited, tabs):
    """A tab on the audit's offline file."""
    return tabs((audited / "audit.html").as_uri())
