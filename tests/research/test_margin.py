import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from pedtwin.cli import main
from pedtwin.graph import operators
from pedtwin.research.margin.geometry import dimensions
from pedtwin.research.margin.statistics import margin_over_seeds, margin_with_band
from tests.support import BRIEF, QUICK, read_metrics, run_train

SMALL = ["kappa=[1,3]", "sets=2", "horizon=6", "steps=3"]


def test_the_dimensions_equal_those_of_dense_null_spaces(city):
    c = operators.selection(city.site.graph, city.site.metered).toarray().astype(float)
    b = operators.incidence(city.site.graph).toarray().astype(float)
    honest = np.delete(c, [0, 5], axis=0)
    assert dimensions(city.site, [0, 5]) == {
        "segments": c.shape[1],
        "rank_b": np.linalg.matrix_rank(b),
        "stealthy": linalg.null_space(honest).shape[1],
        "stealthy_conserved": linalg.null_space(np.vstack([honest, b])).shape[1],
        "rank_c": np.linalg.matrix_rank(c),
        "rank_c_on_ker_b": np.linalg.matrix_rank(c @ linalg.null_space(b)),
    }


def test_the_margin_is_paired_and_never_clipped():
    reference = np.random.default_rng(0).lognormal(size=20)
    assert margin_with_band(3 * reference, reference) == pytest.approx((-2, -2, -2))
    defended = reference * np.random.default_rng(1).uniform(0.2, 1, 20)
    theirs = stats.bootstrap(
        (defended, reference),
        lambda a, b: 1 - a.mean() / b.mean(),
        paired=True,
        method="percentile",
    )
    band = margin_with_band(defended, reference)[1:]
    assert band == pytest.approx(tuple(theirs.confidence_interval), abs=0.02)
    assert np.isnan(margin_with_band(defended, 0 * reference)).all()


def test_the_command_writes_its_tables_and_report_and_resumes(twin_run, tmp_path, capsys, page):
    other, out = tmp_path / "other", tmp_path / "margin"
    changed = ["lambda_det=100000", "attack.onsets=0"]
    assert main(["evaluate", f"run='{twin_run}'", *changed, f"out='{other}'"]) == 0
    runs = [f"defended='{other}'", f"reference='{twin_run}'", f"control='{twin_run}'"]
    command = ["margin", *runs, *SMALL, f"out='{out}'"]
    assert main(command) == 0
    attacks, margins = (pd.read_csv(out / f"{name}.csv") for name in ("attacks", "margin"))
    assert list(attacks) == ["run", "kappa", "set", "impact", "verified"]
    assert list(margins) == ["kappa", "margin", "low", "high"]
    assert (len(attacks), attacks["verified"].all()) == (12, True)
    means = attacks.pivot_table("impact", "kappa", "run")
    assert list(margins["margin"]) == pytest.approx(
        list(1 - means["defended"] / means["reference"])
    )

    next(out.glob("attacks/*.npz")).unlink()
    capsys.readouterr()
    assert main(command) == 0
    assert capsys.readouterr().out.count("Impact ") == 1
    pd.testing.assert_frame_equal(pd.read_csv(out / "attacks.csv"), attacks)
    page.goto((out / "report.html").as_uri())
    assert page.evaluate("[...document.images].map(i => i.naturalWidth > 500)") == [True, True]
    assert "mean flows differ by 0.0%" in page.inner_text("body")


def test_unfit_runs_and_options_are_refused(twin_run, tmp_path, capsys):
    run_train(tmp_path / "pca", "model=pca", "attack.onsets=0", base=QUICK)
    runs = [f"defended='{twin_run}'", f"reference='{twin_run}'", f"out='{tmp_path / 'out'}'"]
    for option, message in [
        (f"defended='{tmp_path / 'pca'}'", "has no flows"),
        ("methods=[pdg]", "'pgd', 'lagrangian'"),
        ("kappa=[8]", "the most is 7"),
        ("strategy=degre", "did you mean 'degree'"),
    ]:
        assert main(["margin", *runs, option]) == 2
        assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_leaderboard_has_damage_and_attacks_transferred_from_its_twin(tmp_path):
    twin = "'twin model.window_hours=12 model.batch_size=64'"
    small = ["attack.onsets=2", "attack.horizon=6", "attack.adversaries.whitebox.steps=2"]
    options = [*QUICK, *small, *BRIEF, "attack.adversary_onsets=1"]
    assert main(["leaderboard", *options, f"models=[{twin}]", f"out='{tmp_path}'"]) == 0
    table = pd.read_csv(tmp_path / "leaderboard.csv").set_index("model")
    assert table.loc["twin", "attack/transfer/attributable_missed"] == 1
    assert table["attack/coordinated_loop/vus_pr"].notna().all()
    assert table["adversary/whitebox/damage"].idxmax() == "random"
    source = read_metrics(tmp_path / "runs/transfer_source")
    assert source["cost/train_seconds"] == pytest.approx(table.loc["twin", "cost/train_seconds"])


@pytest.mark.slow
def test_the_band_over_seeds_covers_a_margin_that_the_sets_band_alone_misses(monkeypatch):
    monkeypatch.setattr("pedtwin.research.margin.statistics._RESAMPLES", 200)
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        sets = rng.lognormal(0, 0.3, 5)
        reference = sets * rng.normal(1, 0.1, (3, 1)) * rng.normal(1, 0.05, (3, 5))
        defended = 0.7 * sets * rng.normal(1, 0.1, (3, 1)) * rng.normal(1, 0.05, (3, 5))
        bands = margin_over_seeds(defended, reference), margin_with_band(defended[0], reference[0])
        covered.append([low <= 0.3 <= high for _, low, high in bands])
    both, sets_alone = np.mean(covered, axis=0)
    assert sets_alone < 0.5 < 0.92 < both < 0.995
