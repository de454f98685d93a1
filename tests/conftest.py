"""Slow imports wait for a fixture, since pytest-xdist's controller also loads this file."""

import gc
import os
import secrets
import shutil
import threading
from unittest import mock

import pytest

from tests.server import Server

# The tests run in parallel, and several threads each would fight over the cores.
os.environ["OMP_NUM_THREADS"] = "1"
# Collecting garbage takes a third of the time of the imports, which make next to none.
gc.disable()

_SLOW_FIXTURES = {"page", "twin_run"}


def pytest_collection_finish():
    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        fixtures = getattr(item, "fixturenames", ())
        if _SLOW_FIXTURES.intersection(fixtures) or item.path.parent.name == "released":
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def _private_environment(tmp_path_factory):
    """Keeps the user's cache and W&B account out of the tests."""
    home = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("WANDB_")]:
            patch.delenv(name)
        for name in ("PEDTWIN_CACHE", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR"):
            patch.setenv(name, str(home / name.lower()))
        patch.setenv("WANDB_MODE", "offline")
        patch.setenv("WANDB_ERROR_REPORTING", "false")
        patch.setenv("PEDTWIN_OFFLINE", "1")
        patch.setenv("no_proxy", "127.0.0.1")
        patch.setenv("HF_HUB_OFFLINE", "1")
        patch.setenv("RAY_AUTH_TOKEN", secrets.token_hex())  # or Ray keeps one in the home folder
        yield


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    import torch
    from threadpoolctl import threadpool_limits

    torch.set_num_threads(1)
    threadpool_limits(1)


@pytest.fixture(autouse=True)
def _seeded():
    import torch

    torch.manual_seed(0)


@pytest.fixture(scope="session", autouse=True)
def _unrendered_figures():
    """A run builds its figures, but a blank stands for their pixels: they take most of its time."""
    from matplotlib.figure import Figure
    from matplotlib.image import imsave

    from pedtwin.report import canvas, plots

    def paint_all(*arguments):
        with mock.patch.object(Figure, "savefig", lambda _, png, **__: imsave(png, [[0]])):
            return canvas.paint_all(*arguments)

    with mock.patch.object(plots, "paint_all", paint_all):
        yield


@pytest.fixture
def rendered(monkeypatch):
    """Runs render their figures in full."""
    from pedtwin.report import canvas, plots

    monkeypatch.setattr(plots, "paint_all", canvas.paint_all)


@pytest.fixture(scope="module")
def browser():
    """Chromium, for one module. It holds the thread's event loop, so it cannot stay for longer."""
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("Chromium is not on the PATH")
    disabled = [
        # The address bar's pop-ups and a new process for each load take half of a test's time.
        "WebUIOmniboxPopup,WebUIOmniboxAimPopup,SpareRendererForSitePerProcess,RenderDocument",
        # This list replaces Playwright's own, so it repeats those against background requests.
        "OptimizationHints,NetworkTimeServiceQuerying,AimEnabled,PreconnectToSearch,Translate",
        "MediaRouter,LensOverlay,PaintHolding,HttpsUpgrades,DestroyProfileOnBrowserClose",
    ]
    options = ["--disable-gpu", "--disable-software-rasterizer", "--disable-site-isolation-trials"]
    options.append(f"--disable-features={','.join(disabled)}")
    with sync_playwright() as playwright:
        running = playwright.chromium.launch(executable_path=chromium, args=options)
        yield running
        running.close()


@pytest.fixture
def page(browser, rendered):
    """A tab of a real browser, with no network. It shares no storage with another test's."""
    yield browser.new_page(offline=True)
    for context in browser.contexts:
        context.close()


@pytest.fixture
def server(monkeypatch, tmp_path):
    """A scripted web server, with an empty cache and no waits between retries."""
    from pedtwin._core import web

    monkeypatch.setenv("PEDTWIN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(web, "FIRST_WAIT_SECONDS", 0)
    monkeypatch.setattr(web, "BUSY_WAIT_SECONDS", 0)
    with Server() as running:
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        yield running
        running.shutdown()


@pytest.fixture
def no_gradients():
    import torch

    with torch.no_grad():
        yield


@pytest.fixture(scope="session")
def city():
    from tests.support import TINY, city_from

    return city_from(*TINY)


@pytest.fixture(scope="session")
def twin_run(tmp_path_factory):
    """A finished run of a tiny twin. Tests must not change it."""
    from pedtwin.report import canvas, plots
    from tests.support import run_train

    out = tmp_path_factory.mktemp("twin") / "run"
    with mock.patch.object(plots, "paint_all", canvas.paint_all):
        run_train(out)
    return out


@pytest.fixture(scope="session")
def from_wheel(tmp_path_factory):
    """An environment that has pedtwin from a wheel. Tests must not change it."""
    from tests.installed import as_wheel, install

    return install(as_wheel, tmp_path_factory.mktemp("wheel"))
