"""Runs a study in the test's own process, since a new one spends seconds on its imports."""

from pedtwin.cli import main
from pedtwin.studies.published import Published
from tools.manual.pages import filled


def run_here(monkeypatch, **more_options):
    """Run commands and fill pages in this process, and draw no page or figure of a single run.

    Args:
        more_options: For the commands of those names.
    """

    def run_python(words, *_):
        _, _, command, *options = words
        return main([command, *options, *more_options.get(command, [])]), None

    monkeypatch.setattr("pedtwin.studies.runner.run_python", run_python)
    fill_pages_here(monkeypatch)
    for figures in "report.plots.draw_all", "research.leaderboard.report.figures":
        monkeypatch.setattr(f"pedtwin.{figures}", lambda *_: {})
    for page in "report.run_page.render", "research.margin.report.html":
        monkeypatch.setattr(f"pedtwin.{page}", lambda *_: "")


def fill_pages_here(monkeypatch):
    def fill_pages(results, pages):
        for page in pages:
            page.write_text(filled(page.read_text("utf-8"), Published(results)), "utf-8")

    monkeypatch.setattr("pedtwin.studies.results_folder._fill_pages", fill_pages)
