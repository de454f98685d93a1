import pytest
from playwright.sync_api import expect

import pedtwin
from pedtwin.errors import ConfigError
from pedtwin.review.access import Access
from pedtwin.review.server import build_app
from tests.review.conftest import MARKUP

TOKEN = "a long secret"


@pytest.mark.parametrize(
    ("access", "headers", "status"),
    [
        ({}, {}, 200),
        ({}, {"Origin": "http://localhost", "Sec-Fetch-Site": "same-origin"}, 200),
        ({}, {"Origin": "http://localhost:81"}, 403),
        ({}, {"Origin": "null"}, 403),
        ({}, {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "navigate"}, 403),
        ({}, {"Host": "other.example", "Origin": "http://other.example"}, 403),
        ({"token": TOKEN}, {}, 401),
        ({"token": TOKEN}, {"Authorization": "Bearer wrong"}, 401),
        ({"token": TOKEN}, {"Authorization": f"Bearer {TOKEN}"}, 200),
        ({"token": TOKEN}, {"Authorization": f"Bearer {TOKEN}", "Host": "city.example"}, 403),
        (
            {"token": TOKEN, "host_names": ["City.example"]},
            {"Authorization": f"Bearer {TOKEN}", "Host": "city.example"},
            200,
        ),
    ],
)
def test_only_its_own_page_or_the_token_may_read_and_rule(review, access, headers, status):
    client = build_app(review, Access(**access)).test_client()  # it opens no socket
    verdict = {"finding": int(review.findings.index[0]), "verdict": "fault"}
    assert client.get("/api/findings", headers=headers).status_code == status
    assert client.post("/api/verdicts", json=verdict, headers=headers).status_code == status
    assert client.post("/api/verdicts", data=verdict, headers=headers).status_code != 200
    assert len(review.verdicts) == (status == 200)


@pytest.mark.parametrize("access", [{"host": "0.0.0.0"}, {"host_names": ["a"]}, {"token": "123"}])
def test_it_leaves_loopback_only_with_a_token_worth_having(access):
    with pytest.raises(ConfigError, match="token"):
        Access(**access)


@pytest.mark.slow
def test_a_person_zooms_rules_enters_a_fault_and_undoes(review, serve, page):
    url, faults, requests = serve(review, token=TOKEN), [], []
    page.context.set_offline(False)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(f"{url}?token={TOKEN}")
    assert page.url == url
    page.locator("#findings button", has_text=MARKUP).click()
    expect(page.locator("#counter")).to_have_text(MARKUP)
    expect(page.locator("#neighbours .u-series")).to_have_count(5)

    def days_shown():
        return page.evaluate("(plots[1].scales.x.max - plots[1].scales.x.min) / 86400")

    box, whole = page.locator("#plot .u-over").bounding_box(), days_shown()
    page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.75 * box["width"], box["y"] + 50, steps=3)
    page.mouse.up()
    assert days_shown() == pytest.approx(whole / 4, rel=0.1)

    page.fill("#ruling [name=note]", MARKUP)
    page.fill("#ruling [name=end]", "2024-01-01T00:00")
    page.click("[value=fault]")
    expect(page.locator("#error")).to_contain_text("not after the start")
    page.fill("#ruling [name=end]", "2024-07-01T00:00")
    page.click("[value=fault]")
    expect(page.locator("#trail")).to_contain_text(f"to 2024-07-01 00:00{MARKUP}")
    (given,) = review.verdicts.itertuples()
    assert (given.sensor, str(given.end)) == (MARKUP, "2024-06-30 22:00:00+00:00")
    assert review.verdicts[["start", "size"]].isna().all(axis=None)

    page.click("#missed summary")
    page.fill("#fault [name=sensor]", "c5")
    page.fill("#fault [name=start]", "2024-06-03T08:00")
    page.click("#fault button")
    expect(page.locator("#counter")).to_have_text("c5")
    page.locator("#trail button").first.click()
    expect(page.locator("#trail .undone")).to_contain_text("c5")
    assert review.verdicts["stands"].tolist() == [True, False, False]
    assert (page.title(), faults) == ("Review of City", [])
    assert all(each.startswith(url) for each in requests)


def test_the_page_ranks_the_counters_by_what_could_be_hidden_in_their_last_week(
    review, serve, page
):
    page.context.set_offline(False)
    page.goto(serve(review))
    page.click("#assurance summary")
    expect(page.locator("#weeks tr")).to_have_count(9)
    expect(page.locator("#promise")).to_contain_text("2024-07-01")
    last = review.weeks.query("week == '2024-07-01'").set_index("sensor")
    order = (last["within"] * last["count"]).sort_values(ascending=False).index.tolist()
    assert page.locator("#weeks td:first-child").all_inner_texts() == order


@pytest.mark.slow
def test_the_page_shows_an_effect_a_verdict_given_meanwhile_and_what_is_overruled(
    review, serve, page
):
    page.context.set_offline(False)
    page.goto(serve(review))
    page.locator("#findings button", has_text="007").click()
    page.click("#try")
    expect(page.locator("#preview")).to_contain_text("The total of 2024 would go from")
    other = pedtwin.open_review(review.path)
    other.add_fault("007", "2024-05-12", "2024-05-14", author="colleague", note=MARKUP)
    page.click("[value=fault]")
    expect(page.locator("#error")).to_contain_text("colleague has meanwhile ruled 'fault'")
    expect(page.locator("#trail")).to_contain_text(MARKUP)
    assert len(other.verdicts) == 1
    page.click("[value=fault]")
    expect(page.locator("#notes")).to_contain_text("overrules verdict 1")
