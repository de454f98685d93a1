import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import pedtwin
from pedtwin.errors import ConfigError
from tests.findings.towns import ZONE, town

FIRST, SECOND = slice(3 * 168, 4 * 168), slice(4 * 168, 5 * 168)  # from 22 and 29 April


def audited(out, copiers):
    grid = town(8, weeks=9, start="2024-04-01")
    grid.iloc[SECOND, :copiers] = grid.iloc[FIRST, :copiers].to_numpy()
    return pedtwin.audit(pedtwin.load_city(grid, ZONE), load=0, out=out)


def weeks_replaced(audit, copiers):
    flags = audit.cleaned["flag"].to_numpy().reshape(-1, 8)[:, :copiers]
    return [float(np.mean(flags[week] == "copy")) for week in (FIRST, SECOND)]


@pytest.mark.parametrize(("copiers", "unruled"), [(8, [1, 1]), (2, [0, 1])])
def test_a_person_says_which_week_is_the_original(tmp_path, copiers, unruled):
    assert weeks_replaced(audited(tmp_path, copiers), copiers) == unruled
    review = pedtwin.open_review(tmp_path)
    (incident,) = review.incidents.index
    written = pd.read_csv(tmp_path / "findings.csv")
    assert list(written)[-3:] == ["summary", "incident", "parameters"]
    assert set(written["incident"]) == set(pd.read_csv(tmp_path / "incidents.csv")["incident"])
    with pytest.raises(ConfigError, match="give 2024-04-22T00:00 or 2024-04-29T00:00"):
        review.keep_original(incident, "2024-04-01")

    review.keep_original(incident, "2024-04-29")
    assert weeks_replaced(audited(tmp_path, copiers), copiers) == [1, 0]
    second_thoughts = review.keep_original(incident, "2024-04-24")
    assert weeks_replaced(audited(tmp_path, copiers), copiers) == [0, 1]
    with pytest.raises(ConfigError, match="No verdict 999"):
        review.undo([*second_thoughts, 999])
    assert review.verdicts["stands"].all()
    review.undo(second_thoughts)
    assert weeks_replaced(audited(tmp_path, copiers), copiers) == [1, 0]


@pytest.mark.slow
def test_both_pages_show_an_incident_once_and_a_button_rules_on_all_of_it(tmp_path, serve, page):
    audited(tmp_path, 8)
    errors, review = [], pedtwin.open_review(tmp_path)
    page.on("pageerror", errors.append)
    page.goto((tmp_path / "audit.html").as_uri())
    expect(page.locator("article")).to_have_count(1)
    page.locator(".bar.repeat").last.click()
    expect(page.locator("details:focus")).to_contain_text("c7")
    expect(page.locator("details:focus svg")).to_have_count(2)

    page.context.set_offline(False)
    page.goto(serve(review))
    expect(page.locator("#findings > li")).to_have_count(1)
    expect(page.locator("#findings li li")).to_have_count(16)
    page.click("text=The original begins at 2024-04-29 00:00")
    expect(page.locator("#trail")).to_contain_text("16 verdicts")
    ruled = review.findings.groupby("start")["verdict"].unique()
    assert [list(verdicts) for verdicts in ruled] == [["fault"], ["nothing"]]
    page.click("#trail button")
    expect(page.locator("#findings > li")).to_have_count(1)
    assert (review.verdicts["stands"].any(), errors) == (False, [])
