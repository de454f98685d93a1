"""The data behind the pages, with no browser."""

import numpy as np
import pytest

from pedtwin.engine.overrides import compose
from pedtwin.faults import KINDS
from pedtwin.pages import document
from pedtwin.pages.parts import pack
from pedtwin.pages.snapshot import read_snapshot
from pedtwin.review.access import Access
from pedtwin.review.server import build_app
from tests.pages.conftest import finding_of
from tests.pages.reading import unpack


@pytest.mark.parametrize("seed", range(8))
def test_packed_counts_come_back_to_their_last_digit(seed):
    rng = np.random.default_rng(seed)
    values = rng.random(rng.integers(50)) * 10.0**seed
    values[rng.random(len(values)) < 0.2] = np.nan
    back = unpack(pack({"whole": values.round(), "text": "a\nb", "more": [values]}))
    np.testing.assert_array_equal(back["whole"], values.round())
    np.testing.assert_allclose(back["more"][0], values, atol=0.0501 if seed <= 2 else 0.5)
    assert back["text"] == "a\nb"


@pytest.mark.slow
@pytest.mark.parametrize("sensor", ["007", "a/b?#%", "c3"])
def test_what_is_said_to_be_at_stake_is_what_confirming_does(review, sensor):
    def stake():
        with review._source.open(write=False) as store:
            return read_snapshot(store).stakes[number]

    number = finding_of(review, sensor)
    (exact,), (foretold,) = review.effect(number).totals.to_numpy(), stake().totals
    assert foretold[1:] == pytest.approx(exact, rel=1e-3)
    review.rule(number, "fault")
    assert stake().totals[0][1:] == pytest.approx(exact, abs=1)


@pytest.mark.slow
def test_only_known_parts_files_and_actions_are_served(review):
    client = build_app(review, Access()).test_client()
    for name in "", "days/none", "hours/-1/007", "hours/999/007", "hours/x/007", "city/007":
        assert client.get("/api/part", query_string={"name": name}).status_code == 400
    for path in "/download/record.db", "/download/..%2Faudit.json":
        assert client.get(path).status_code == 404
    assert client.post("/api/nothing", json={}).status_code == 404
    assert client.post("/api/faults", json={"sensor": "007"}).status_code == 400


def test_the_page_can_draw_the_evidence_that_each_kind_names():
    evidence = (
        document.script().partition("const EVIDENCE = ")[2].partition("function evidenceFor")[0]
    )
    for name in {name for kind in KINDS.values() for name in kind.evidence}:
        assert f"\n  {name}:" in evidence or f'\n  "{name}":' in evidence


def test_a_citys_name_needs_no_quotes_for_its_accents():
    config = compose("audit", ["data.name=Münster", "data.counted=Räder", "note=Café am Weg"])
    assert [config["data"]["name"], config["note"]] == ["Münster", "Café am Weg"]
