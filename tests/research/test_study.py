import json
import math
import re
import shutil

import geopandas as gpd
import pandas as pd
import psutil
import pytest
from scipy import stats

from pedtwin import __version__
from pedtwin._core import defaults
from pedtwin._core.options import parse
from pedtwin.cli import main
from pedtwin.engine.overrides import compose
from pedtwin.engine.settings import RunSettings
from pedtwin.errors import PedtwinError
from pedtwin.research.leaderboard.ranking import CONTROLS
from pedtwin.studies import results_folder
from pedtwin.studies.boards import listed
from pedtwin.studies.process import run_python
from pedtwin.studies.protocol import StudySettings
from pedtwin.studies.published import Published
from pedtwin.studies.renewal import renewed
from pedtwin.studies.runner import StageRunner
from pedtwin.studies.scoring import write_lattice
from pedtwin.studies.stages import ABLATIONS
from tests.research.studies import run_here
from tests.support import ROOT, TINY, read_metrics, write_town
from tools.manual import pages
from tools.manual.claims import claims, tally, verdict_of
from tools.manual.larger_twin import judged_again
from tools.manual.markdown import cell
from tools.manual.tables import TABLES
from tools.manual.verdicts import HELD, INCONCLUSIVE, NOT_REPRODUCED, Ranged, share

RESULTS = Published(ROOT / "docs/results")


@pytest.fixture
def here(monkeypatch):
    run_here(monkeypatch)


def options_of(folder, *more):
    data = ",".join(f"'{option}'" for option in TINY)
    places = [f"out='{folder / 'runs'}'", f"results='{folder}'", f"pages=['{folder / 'page.md'}']"]
    return ["study", f"protocol.data=[{data}]", "workers=1", *places, *more]


@pytest.mark.slow
def test_stages_publish_their_tables_and_how_they_were_made_and_are_not_repeated(
    tmp_path, capfd, monkeypatch
):
    fill_pages = results_folder._fill_pages
    run_here(monkeypatch)
    monkeypatch.setattr(results_folder, "_fill_pages", fill_pages)  # the real tool, this once
    page = tmp_path / "page.md"
    page.write_text("Before\n<!-- generated: data -->\nold\n<!-- end -->\nAfter\n")
    training = (
        "protocol.training=['attack.horizon=24','attack.validation_onsets=2','search.trials=2']"
    )
    command = options_of(tmp_path, "stages=[tuning,data]", "protocol.tuned=[ewma]", training)
    assert main(command) == 0
    trials = pd.read_csv(tmp_path / "tuning.csv")
    assert (len(trials), trials["validation/partial_auc"].is_monotonic_decreasing) == (2, True)
    provenance = json.loads((tmp_path / "provenance/tuning.json").read_text())
    assert provenance["commands"][0].startswith("pedtwin sweep sweep=ewma data.simulation.blocks=4")
    assert re.fullmatch(r"Before\n.* has 7 counters .*\nAfter\n", page.read_text(), re.DOTALL)
    assert "[tuning.csv]" in (tmp_path / "README.md").read_text()

    capfd.readouterr()
    assert main([*command, "pages=[]"]) == 0
    assert capfd.readouterr().out.count("is finished") == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["stages=[margins]"], "did you mean 'margin'?"),
        (["stages=[finalists]"], "run stages=[leaderboard] first"),
        (["stages=[tuning]", "protocol.tuned=[nothing]"], "The stage tuning stopped"),
    ],
)
def test_a_stage_that_cannot_run_says_why_and_is_not_finished(
    tmp_path, capfd, here, options, message
):
    assert main(options_of(tmp_path, *options)) == 2
    assert message in capfd.readouterr().err
    assert not [*tmp_path.glob("*.csv"), *tmp_path.glob("runs/finished/*")]


@pytest.fixture
def runner(tmp_path):
    return StageRunner(parse(StudySettings, compose("study", options_of(tmp_path)[1:])), "stage")


@pytest.mark.slow
def test_a_command_runs_in_a_process_whose_failure_stops_the_stage(runner, capfd):
    usage = runner.run("--version")
    assert usage.seconds > 0 and usage.gigabytes > 0
    assert capfd.readouterr().out.splitlines()[-1] == __version__
    with pytest.raises(PedtwinError, match="stopped at `pedtwin nothing`"):
        runner.run("nothing")
    assert "Unknown command 'nothing'" in capfd.readouterr().err


@pytest.mark.slow
def test_a_finished_run_is_reused_only_for_the_command_that_made_it(runner, tmp_path, capfd, here):
    run = tmp_path / "run"
    command = ["train", "model=ewma", *TINY, "attack.onsets=0", f"out='{run}'"]
    runner.run_side_by_side({run: command})
    capfd.readouterr()
    runner.run_side_by_side({run: command})
    assert not capfd.readouterr().out
    with pytest.raises(PedtwinError, match="stopped"):
        runner.run_side_by_side({run: [*command, "seed=1"]})
    assert "holds a run with seed=0" in capfd.readouterr().err


@pytest.mark.parametrize("name", ["two_cores", "paper"])
def test_each_protocol_names_real_models_and_options(name):
    protocol = parse(StudySettings, compose("study", [f"protocol={name}"])).protocol
    options = [f"model={protocol.twin}", *protocol.data, *protocol.attack, *protocol.training]
    parse(RunSettings, compose("train", options))
    assert set(protocol.baselines) <= set(defaults.choices("model"))


@pytest.mark.parametrize(
    ("margin", "seeds_apart", "verdict"),
    [
        (0.3, 0.01, HELD),
        (-0.3, 0.01, NOT_REPRODUCED),
        (0.3, 0.2, INCONCLUSIVE),  # what seeds alone could give decides nothing, either way
        (-0.3, 0.2, INCONCLUSIVE),
    ],
)
def test_a_win_and_a_loss_need_the_same_evidence(tmp_path, margin, seeds_apart, verdict):
    margins = pd.DataFrame({"kappa": [1, 5], "margin": margin})
    margins.assign(low=margin - 0.1, high=margin + 0.1).to_csv(tmp_path / "margin.csv")
    impacts = [0.7 - seeds_apart, 0.7, 0.7 + seeds_apart, 1, 1, 1]
    seeds = {"run": ["defended"] * 3 + ["reference"] * 3, "seed": [0, 1, 2] * 2, "impact": impacts}
    pd.DataFrame(seeds).to_csv(tmp_path / "margin_seeds.csv")
    published = Published(tmp_path)
    high = margin + math.hypot(0.1, 4.303 * seeds_apart)  # Student's t at two degrees of freedom
    assert f"of compromised counters | **{verdict}** |" in claims(published)
    assert f", {cell(high, '.2f')}] at κ = 1" in claims(published)
    assert f" {verdict}" in tally(published)


def test_a_figure_with_no_interval_decides_nothing():
    assert Ranged(9.0).above(0) == Ranged(9.0).below(0) == INCONCLUSIVE


def test_a_share_has_the_exact_binomial_interval():
    for hits in 0, 3, 8:
        found = share(hits / 8, 8)
        assert (found.low, found.high) == pytest.approx(stats.binomtest(hits, 8).proportion_ci())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:One or more sample")
def test_the_ranking_stages_run_resume_and_fill_their_tables(tmp_path, here, capfd):
    (tmp_path / "town").mkdir()
    write_town(tmp_path / "town")
    pd.read_csv(tmp_path / "town/counts.csv").to_csv(tmp_path / "town/counts.csv.gz", index=False)
    same = {"model": ["pca"], "options": ["model.explained=0.9001"]}
    pd.DataFrame(same).to_csv(tmp_path / "tuning.csv", index=False)
    attack = "'attack=default','attack.horizon=24','attack.kappa=2','attack.fault_onsets=1'"
    protocol = (
        *("only=[pca,'pca tuned',ewma]", "tuned=[pca]", "best=1", "more_seeds=[1]", "onsets=3"),
        *(f"attack=[{attack}]", "slow=[cusum]", "slow_onsets=1", "placebos=2"),
    )
    command = options_of(
        tmp_path,
        "stages=[placebos,leaderboard,cities,pretrained]",
        *(f"protocol.{option}" for option in protocol),
        *("~protocol.cities.dublin", "~protocol.cities.muenster", f"cities='{tmp_path}'"),
        "+protocol.cities.town=['data.timezone=UTC']",
    )
    assert main(command) == 0
    published = Published(tmp_path)
    seeds = published.board("leaderboard").query("role == 'baseline'")["seeds"]
    assert sorted(seeds.index) == ["ewma", "pca"]
    assert sorted(seeds) == [1, 2]
    assert set(published.board("cities").index) == {seeds.index[0], *CONTROLS}
    assert set(published.board("pretrained").index) == {"cusum", seeds.index[0], *CONTROLS}
    assert "'CITIES/town/counts.csv.gz'" in published.provenance()["cities"]["commands"][0]
    for table in "leaderboard", "faults", "cities":
        assert "| checksum |" in TABLES[table](published)
    skills = published.board("tuned")["skill"]  # a tie leaves the leaderboard, but not this table
    assert sorted(skills.index) == ["pca", "pca tuned"]
    assert "The 2 placebos" in TABLES["placebos"](published)

    (tmp_path / "runs/finished/cities").unlink()
    capfd.readouterr()
    assert main(command) == 0
    printed = capfd.readouterr().out
    assert (printed.count("Already finished"), printed.count("Attack episodes")) == (4, 0)

    before, name = published.board("cities"), seeds.index[0]
    published["cities"].assign(missed=-1).to_csv(tmp_path / "cities.csv", index=False)
    assert main([*command, "stages=[cities]", f"protocol.renew={name}"]) == 0
    missed = published.board("cities")["missed"].to_dict()
    assert missed == dict.fromkeys(CONTROLS, -1) | {name: before["missed"][name]}
    assert f", `{name}` alone |" in results_folder.index(published)


@pytest.mark.slow
def test_the_table_of_heads_trains_once_and_pairs_each_model_with_none(tmp_path, here, capfd):
    training = listed(["trainer.max_epochs=1", "attack.horizon=12"])
    protocol = "heads=[native,robust]", "head_models=[usad]", "head_city=home", "onsets=2"
    options = [f"protocol.{each}" for each in (*protocol, "tuned=[]", f"training={training}")]
    assert main(options_of(tmp_path, "stages=[heads]", *options)) == 0
    assert capfd.readouterr().out.count("Using the trained model") == 3
    published = Published(tmp_path)
    table = published["heads"].set_index(["head", "model"]).loc["robust"]
    run = read_metrics(tmp_path / "runs/heads/runs/usad_head=robust_seed=0")
    skills = table["test/family_skill"]
    assert skills["usad"] == pytest.approx(run["test/family_skill"], abs=1e-4)
    lead = skills["usad"] - skills["weekly_median"]
    assert table["test/family_skill/lead"]["usad"] == pytest.approx(lead, abs=1e-3)
    rows = TABLES["heads"](published).splitlines()[2:]
    assert [row.split(" | ")[0][2:] for row in rows] == ["no model", "usad", "the placebo"]


@pytest.mark.parametrize(("rank", "verdict"), [(1, NOT_REPRODUCED), (2, INCONCLUSIVE), (3, HELD)])
def test_the_twin_beats_the_papers_baselines_only_if_none_ties_with_it(tmp_path, rank, verdict):
    board = {"model": ["twin", "pca", "rolling_cusum"], "rank": [2, rank, 1], "skill": 0.1}
    pd.DataFrame(board).to_csv(tmp_path / "leaderboard.csv", index=False)
    assert verdict_of("It detects better than every baseline", Published(tmp_path))[0] == verdict


@pytest.mark.slow
def test_the_margins_seeds_have_their_own_twins_and_the_same_episodes(tmp_path, monkeypatch):
    run_here(monkeypatch, margin=["horizon=4"])
    training = listed(["trainer.max_epochs=1", "model.window_hours=12"])
    protocol = "more_seeds=[1]", "kappa=[1,2,3]", "sets=2", "steps=1", f"training={training}"
    options = [f"protocol.{option}" for option in (*protocol, "tuned=[]")]
    assert main(options_of(tmp_path, "stages=[margin_seeds]", *options)) == 0
    attacks = Published(tmp_path)["margin_seeds"]
    assert (len(attacks), set(attacks["kappa"])) == (8, {2})
    assert attacks.groupby("set")[["onset", "sensors"]].nunique().eq(1).all(axis=None)
    assert attacks["impact"].nunique() == 8
    means = attacks.groupby("run")["impact"].mean()
    margin = cell(1 - means["defended"] / means["reference"], ".2f")
    assert f"the margin is {margin} [" in TABLES["margin_seeds"](Published(tmp_path))


def test_an_ablation_with_no_margin_keeps_its_row(tmp_path):
    for name in ABLATIONS:
        variants = ["full at lambda=0", "full", f"{name} at lambda=0", name]
        table = pd.DataFrame({"variant": variants, "margin": [None, 0.3, None, None]})
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    rows = TABLES["ablations"](Published(tmp_path)).splitlines()[2:]
    assert [row.split(" | ")[0][2:] for row in rows] == ["the whole twin", *ABLATIONS]


@pytest.mark.slow
def test_the_docs_show_what_the_result_files_hold():
    benchmark = compose("audit_benchmark", ["dir=.", "cities=."])
    for page in (ROOT / name for name in (*compose("study")["pages"], *benchmark["pages"])):
        text = page.read_text(encoding="utf-8")
        assert text == pages.filled(text, RESULTS), "run make study OPTIONS=stages=[]"
    assert (RESULTS.folder / "README.md").read_text(encoding="utf-8") == results_folder.index(
        RESULTS
    )


@pytest.mark.slow
def test_the_certificate_stage_fills_its_tables_and_a_run_reports_the_same_bound(
    tmp_path, here, monkeypatch
):
    monkeypatch.setattr("pedtwin.studies.certificate.stage._ASSURANCE_ONSETS", 15)
    data = [option for option in TINY if "weeks" not in option] + ["data.simulation.weeks=16"]
    attack = ["attack.horizon=8", "attack.kappa=2", "attack.adversaries.whitebox.steps=1"]
    out = tmp_path / "runs/runs/hardened_twin_model.street_flows=false_seed=0"
    model = ["model=hardened_twin", "model.street_flows=false", "model.fit_steps=20"]
    few = ["attack.onsets=0", "attack.adversary_onsets=1", "attack.adversaries.blinding=null"]
    assert main(["train", *model, *data, *attack, *few, f"out='{out}'"]) == 0
    protocol = [f"protocol.data={listed(data)}", f"protocol.training={listed(attack)}"]
    protocol += ["protocol.certificate_onsets=2", "protocol.damage_onsets=1", "protocol.tuned=[]"]
    assert main(options_of(tmp_path, "stages=[certificate]", *protocol)) == 0

    published, metrics = Published(tmp_path), read_metrics(out)
    first = published["certificate"].set_index("episode").loc[0]
    for kind in "damage", "net_damage":
        bound = metrics[f"adversary/certified/{kind}"]
        assert first[f"certified_{kind}"] == pytest.approx(bound, rel=1e-3)
        assert 0 < metrics[f"adversary/whitebox/unnamed_{kind}"] <= bound
    widths = published["certificate_curves"].query("varied == 'width'")
    assert widths["damage"].is_monotonic_increasing
    assert widths["covered"].is_monotonic_decreasing
    promise = published["assurance"].iloc[0]
    assert promise["held"] > 0.8 > 0.3 > promise["held_by_limit"]
    assert "These are 2 episodes" in TABLES["certificate"](published)
    assert (tmp_path / "certificate.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("asked", "inherited"), [(1, 2), (2, 1)])
def test_a_command_has_the_threads_asked_for_whatever_the_shell_says(monkeypatch, asked, inherited):
    for library in "OMP", "MKL", "OPENBLAS":
        monkeypatch.setenv(f"{library}_NUM_THREADS", str(inherited))
    lines = []
    script = "import torch; print(torch.get_num_threads())"
    run_python(["-c", script], asked, lambda line, _: lines.append(int(line)))
    assert lines == [min(asked, psutil.cpu_count(logical=False))]


def board_of(skills, **more):
    board = pd.DataFrame(skills.items(), columns=["model", "skill"])
    return board.assign(
        rank=board.index + 1, skill_p=0.01, **{"test/skill": board["skill"]}, **more
    )


@pytest.mark.parametrize(
    ("contest", "rank"),
    [
        ({"ours": 0.9, "second": 0.6, "seasonal_naive": 0.1}, 1),
        ({"second": 0.6, "ours": 0.5, "seasonal_naive": 0.1}, None),
        ({"ours": 0.9, "seasonal_naive": 0.1}, None),  # it has not met the runner-up
    ],
)
def test_a_renewed_row_keeps_only_a_first_place_that_was_tested_again(contest, rank):
    old = board_of({"ours": 0.8, "second": 0.6, "third": 0.3, "seasonal_naive": 0.1}, seeds=3)
    table = renewed(old, board_of(contest, seeds=1), "ours").set_index("model")
    others = old.set_index("model").drop("ours")
    pd.testing.assert_frame_equal(table.drop("ours"), others, check_dtype=False)
    assert table["skill"].is_monotonic_decreasing
    ours = table.loc["ours"]
    assert (ours["skill"], ours["seeds"], pd.isna(ours["skill_p"])) == (contest["ours"], 1, True)
    assert ours["rank"] == rank if rank else pd.isna(ours["rank"])


def test_a_row_from_other_episodes_is_refused():
    old, new = (board_of({"ours": 0.9, "seasonal_naive": skill}) for skill in (0.1, 0.2))
    with pytest.raises(PedtwinError, match="give the episodes that its provenance records"):
        renewed(old, new, "ours")


def test_every_counter_is_near_a_made_up_street(tmp_path):
    places = {"lat": [53.34, 53.3507, 53.3451], "lon": [-6.2687, -6.256, -6.2601]}
    pd.DataFrame(places).to_csv(tmp_path / "sensors.csv")
    write_lattice(tmp_path / "sensors.csv", tmp_path / "streets.geojson")
    streets = gpd.read_file(tmp_path / "streets.geojson").to_crs(32629)
    counters = gpd.points_from_xy(places["lon"], places["lat"], crs=4326).to_crs(32629)
    assert streets.length.between(88, 92).all()
    assert max(streets.distance(counter).min() for counter in counters) < 46


@pytest.mark.slow
def test_a_larger_twin_that_did_all_that_is_claimed_would_move_the_verdicts(tmp_path):
    for name in "leaderboard", "central", "physics", "literal":
        shutil.copy(RESULTS.folder / f"{name}.csv", tmp_path)
    figures = {"test/mae": 20, "test/coverage90": 0.9, "test/skill": 0.9}
    figures |= {"test/skill_low": 0.8, "test/skill_high": 1, "attack/coordinated_open/vus_pr": 0.9}
    figures |= {"attack/scale_0.8/missed": 0, "attack/none/missed": 0.5}
    pd.DataFrame({"table": ["leaderboard", "central"], **figures}).to_csv(tmp_path / "larger.csv")
    published = Published(tmp_path)
    verdicts = judged_again(published)
    assert HELD not in [verdict_of(claim, published)[0] for claim in verdicts]
    # Coverage has no interval, and eight blocks of weeks cannot bound the misses so tightly.
    assert list(verdicts.values()) == [HELD, INCONCLUSIVE, INCONCLUSIVE, HELD, HELD]
    assert TABLES["larger"](published).count(f"becomes *{HELD}*") == 3


@pytest.mark.slow
def test_the_larger_twin_is_trained_once_and_meets_both_choices_of_counters(tmp_path, here, capfd):
    training = listed(["trainer.max_epochs=1", "attack.horizon=12", "model.window_hours=12"])
    options = "stages=[larger]", "protocol.onsets=2", f"protocol.training={training}"
    assert main(options_of(tmp_path, *options)) == 0
    assert capfd.readouterr().out.count("Epoch 1 of 1") == 1
    table = Published(tmp_path)["larger"].set_index("table")
    assert table["test/mae"].nunique() == 1
    assert (
        table[["attack/scale_0.8/missed", "attack/coordinated_open/vus_pr"]].notna().all(axis=None)
    )
    assert table["attack/replay_24/skill"].notna().tolist() == [True, False]
