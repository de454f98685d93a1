import pandas as pd
import pytest

from pedtwin.cli import main
from pedtwin.studies.audit.short_faults import DESCRIPTIONS, GROUPS
from pedtwin.studies.boards import listed
from tests.support import QUICK


def test_every_planted_fault_has_words():
    assert set(DESCRIPTIONS) == {name for group in GROUPS.values() for name in group}


@pytest.mark.slow
def test_the_demo_ranks_and_audits_on_one_page_that_leads_to_the_rest(
    tmp_path, page, capfd, monkeypatch
):
    from pedtwin.studies.demo import _MODELS

    monkeypatch.setitem(_MODELS, "hardened_twin", [*_MODELS["hardened_twin"], "model.fit_steps=40"])
    options = [*QUICK, "trainer.max_epochs=1", "attack.onsets=2", "attack.kappa=2"]
    out = tmp_path / "a demo"
    assert (
        main(["demo", f"options={listed(options)}", "faults=2", "audited_weeks=10", f"out='{out}'"])
        == 0
    )
    assert capfd.readouterr().out.splitlines()[-1] == f"Open {out / 'audit/audit.html'}"
    page.goto((out / "audit/audit.html").as_uri())
    assert "of 7 counters can be trusted" in page.inner_text("#answers")

    page.goto((out / "demo.html").as_uri())
    ranked = page.locator("table.figures td:first-child").all_inner_texts()
    assert {name.split()[0] for name in ranked} == set(_MODELS)
    findings = pd.read_csv(out / "audit/findings.csv")
    rows = [row.split("\t") for row in page.locator("#faults tbody tr").all_inner_texts()]
    named = {(sensor, kind) for sensor, _, _, kind, _ in rows if kind != "Missed"}
    assert len(rows) == 2
    assert named
    assert named <= set(findings[["sensor", "kind"]].itertuples(index=False, name=None))
    links = [link.get_attribute("href") for link in page.locator("a").all()]
    assert [(out / link).is_file() for link in links] == [True] * 3


@pytest.mark.slow
def test_a_wrong_option_stops_the_demo_before_any_training(tmp_path, capfd):
    assert main(["demo", "options=['attack.onset=2']", f"out='{tmp_path}'"]) == 2
    assert "attack.onsets" in capfd.readouterr().err
    assert not list(tmp_path.iterdir())
