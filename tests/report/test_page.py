import shutil

import pandas as pd

from tests.support import read_metrics, run_train, write_town


def drawn_images(page):
    return page.evaluate("[...document.images].filter(i => i.naturalWidth > 500).map(i => i.id)")


def test_the_report_stands_alone(page, twin_run, tmp_path):
    url, requests = shutil.copy(twin_run / "report.html", tmp_path / "alone.html").as_uri(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(url)
    assert requests == [url]
    assert drawn_images(page) == ["map", "predictions", "scores", "far", "delays"]
    assert page.title() == "twin on Demo city (simulated)"
    assert page.get_by_text("This city is simulated").is_visible()
    assert page.locator("dd").nth(1).inner_text() == f"{read_metrics(twin_run)['test/mae']:.1f}"
    assert page.locator("#attacks td").first.inner_text() == "none"
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_names_stay_text(page, tmp_path):
    ids = ("<img src=x id=made>", "$\\frac$", "=1+1", "[red]a[/b]", "</li><p id=made>")
    options = [*write_town(tmp_path, ids), "data.name='<b id=made>Town</b>'"]
    options += ["data.exclude=['</li><p id=made>']", "attack.kappa=4", "attack.onsets=2"]
    run_train(tmp_path / "run", "model=seasonal_naive", base=options)
    page.goto((tmp_path / "run/report.html").as_uri())
    assert page.locator("#made").count() == 0
    assert page.locator("h1").inner_text() == "seasonal_naive on <b id=made>Town</b>"
    assert page.get_by_text("Dropped 1 counter (</li><p id=made>)").is_visible()
    assert page.get_by_text("This city is simulated").count() == 0
    assert pd.read_csv(tmp_path / "run/episodes.csv")["sensors"].str.startswith('["').all()
