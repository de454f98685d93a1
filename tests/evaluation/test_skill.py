import numpy as np
import pandas as pd
import pytest
import torch
from lightning import Trainer
from scipy import stats

import pedtwin
from pedtwin.callbacks import MatchedFarEvaluation
from pedtwin.callbacks.tuning import TuningObjective
from pedtwin.conformal import SplitConformal
from pedtwin.data import CityDataModule
from pedtwin.detector import Ability, Detector, Scores
from pedtwin.engine.overrides import compose
from pedtwin.evaluation import skill
from pedtwin.evaluation.blocks import Estimate, blocks_of
from pedtwin.evaluation.episodes import run_episodes
from pedtwin.evaluation.load import CleanFindings
from pedtwin.evaluation.plan import Sham, plan_attacks
from pedtwin.findings.record import judged_scores
from pedtwin.studies.placebos import try_placebos
from pedtwin.threats import AttackSettings
from tests.support import city_from, data_for, fitted, score

pytestmark = pytest.mark.filterwarnings("ignore")
ONLY_SCALE = (
    *("attack.families.replay=null", "attack.families.ramp=null"),
    "attack.families.scale.factor=0.6",
)


def plan_of(city, *overrides, split="test"):
    return plan_attacks(city, AttackSettings(**compose("train", overrides)["attack"]), split)


def evaluated(callback, detector, city):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    Trainer(callbacks=[callback], **quiet).test(detector, CityDataModule(city), verbose=False)
    return callback


class Knowing(Detector):
    """Knows the true counts, and minds a difference of more than `tolerance` pedestrians."""

    abilities = frozenset({Ability.EVIDENCE})

    def know(self, city, tolerance):
        self.city, self.tolerance = city, tolerance
        return self

    def score(self, stream, state):
        rows = (stream.time.numpy() - self.city.time[0]) // 3600
        truth = torch.from_numpy(self.city.counts[rows]).nan_to_num()
        wrong = ((stream.counts - truth).abs() > self.tolerance).float()
        return Scores(wrong.amax(dim=-1), evidence=wrong), state


def test_the_jackknife_of_a_mean_is_students_test_of_the_blocks_means():
    values, blocks = np.random.default_rng(0).normal(0.3, 1, 40), np.arange(40) // 5
    estimate = Estimate.of(lambda kept: values[kept].mean(), blocks)
    reference = stats.ttest_1samp(values.reshape(8, 5).mean(axis=1), 0)
    assert estimate.p_value == pytest.approx(reference.pvalue)
    assert estimate.interval == pytest.approx(tuple(reference.confidence_interval()))
    # Ten copies of each episode are no more evidence.
    copied = Estimate.of(lambda kept: values.repeat(10)[kept].mean(), blocks.repeat(10))
    assert copied.p_value == pytest.approx(estimate.p_value)
    assert Estimate.of(lambda kept: 1.0, blocks).p_value == 2 / 2**8
    assert np.isnan(Estimate.of(lambda kept: values[kept].mean(), blocks // 4).p_value)


@pytest.mark.parametrize(
    ("weeks", "horizon", "blocks"), [(22, 168, 11), (8, 48, 8), (20, 336, 10), (80, 336, 20)]
)
def test_blocks_are_whole_weeks_no_shorter_than_an_episode(weeks, horizon, blocks):
    onsets = pd.Series(pd.date_range("2024-01-03", periods=7 * weeks, freq="D"))
    assert len(set(blocks_of(onsets, horizon))) == blocks


def test_skill_by_hand_with_shams_and_for_a_released_table_without():
    old = pd.DataFrame(
        {
            "attack": np.repeat(["none", "scale", "transfer"], 2),
            "onset": pd.to_datetime(["2024-01-01", "2024-01-02"] * 3),
            "delay": [np.inf, 60, 10, 30, 0, 0],
        }
    )
    found = skill.as_metrics(skill.estimates(skill.completed(old, 100)))
    assert found["attack/scale/skill"] == found["test/skill"] == 1 - 20 / 80
    assert (found["attack/none/skill"], found["test/skill_low"]) == (0, None)
    new = skill.completed(old.assign(sham_wait=[30, 70] * 3), 100)
    assert skill.estimates(new)["test/skill"].value == 1 - 20 / 50


def test_shams_differ_from_each_other_and_by_one_pedestrian_from_the_truth(city):
    (episode,) = plan_of(city, "attack.onsets=1").episodes
    clean = city.stream(episode.span).counts
    first, second = (Sham(number).apply(city, episode).counts - clean for number in range(2))
    assert set(first.unique().tolist()) == {-1, 0, 1}
    assert first[0].any(dim=0).nonzero()[:, 0].tolist() == list(episode.sensors)
    assert (first != second)[..., list(episode.sensors)].float().mean() == pytest.approx(0.5, 0.15)


@pytest.mark.parametrize("name", ["checksum", "ewma"])
def test_dropping_shams_at_their_first_alarm_changes_no_wait(city, name):
    detector, plan = fitted(name, city), plan_of(city, "attack.onsets=10", *ONLY_SCALE)
    data, stream = data_for(detector, city), city.stream(city.splits.test)
    clean = judged_scores(score(detector, stream), stream)[0]
    rule = SplitConformal(alpha=0.02).calibrate(clean)
    whole, brief = (run_episodes(detector, data, plan, rule, clean, brief_shams=b) for b in (0, 1))
    for sham in plan.shams:
        np.testing.assert_equal(brief[sham.name].delays, whole[sham.name].delays)
        assert (whole[sham.name].delays > 24).any()


def test_findings_keep_to_the_load_as_a_plain_count_finds_them():
    rng = np.random.default_rng(1)
    evidence = pd.DataFrame(rng.normal(size=(4000, 6))).ewm(span=20).mean().to_numpy()
    mask = rng.random(evidence.shape) > 0.05

    def count(threshold):
        spells = []
        for sensor in range(6):
            hours = np.flatnonzero((evidence[:, sensor] > threshold) & mask[:, sensor])
            runs = np.split(hours, np.flatnonzero(np.diff(hours) > 24) + 1) if len(hours) else []
            spells += [mask[run[0] : run[-1] + 1, sensor].sum() for run in runs]
        return len(spells) * 8766 / mask.sum(), sum(spells) / mask.sum()

    findings = CleanFindings.at_load(evidence, mask, 12)
    assert (findings.load, findings.covered) == pytest.approx(count(findings.threshold))
    assert findings.load <= 12 < count(findings.threshold - 1e-9)[0]


def test_one_endless_finding_at_each_counter_does_not_meet_the_load():
    rising = np.arange(9000.0)[:, None].repeat(3, axis=1)
    assert CleanFindings.at_load(rising, rising >= 0, 4).covered == pytest.approx(0.2, abs=1e-3)


@pytest.mark.slow
def test_a_detector_that_knows_is_perfect_in_both_tasks_and_the_second_is_attack_faults(city):
    knowing = Knowing(city.site).know(city, tolerance=1)
    both = plan_of(
        city, *ONLY_SCALE, "attack.onsets=4", "attack.horizon=48", "attack.fault_onsets=3"
    )
    alone = plan_of(city, "attack=faults", "attack.onsets=3", "attack.horizon=96")
    first, second = (
        evaluated(MatchedFarEvaluation(SplitConformal(), plan), knowing, city)
        for plan in (both, alone)
    )
    assert first.metrics["test/skill"] > 0.98
    assert (first.metrics["test/found"], first.metrics["test/found_excess"]) == (1, 1)
    faults = (each.episodes.query("fault").reset_index(drop=True) for each in (first, second))
    pd.testing.assert_frame_equal(*faults)


@pytest.mark.slow
def test_a_detector_that_minds_any_change_gains_nothing_by_it(city):
    """It would have a perfect sweep objective against the clean hours, which it remembers."""
    options = *ONLY_SCALE, "attack.validation_onsets=4", "attack.horizon=48"

    def objective(tolerance, shams):
        plan = plan_of(city, *options, f"attack.shams={shams}", split="validation")
        callback = evaluated(TuningObjective(plan), Knowing(city.site).know(city, tolerance), city)
        return callback.metrics["validation/partial_auc"]

    assert objective(tolerance=0, shams=0) > 0.95
    assert objective(tolerance=0, shams=2) == pytest.approx(0.5, abs=0.02)
    assert objective(tolerance=1, shams=2) > 0.9


@pytest.mark.slow
def test_placebos_have_no_skill_find_faults_by_chance_and_their_intervals_say_so():
    size = "data.simulation.blocks=4", "data.simulation.counters=12", "data.simulation.weeks=30"
    city = city_from(*size, "data.splits.proportions=[4,1,7,18]")
    half = "+attack.families.half.size=0.5", "attack.kappa=3", "attack.load=20"
    plan = plan_of(city, *ONLY_SCALE, *half, "attack.onsets=32")
    found = try_placebos(city, plan, range(30))
    assert abs(found["skill"].mean()) < 0.1
    assert found.query("source == 'all' and memory == 1")["missed"].max() < 0.5
    # 95% intervals would leave out 0 in more than 4 of 30 once in 60 times.
    assert (found["skill_low"] * found["skill_high"] > 0).sum() <= 4
    assert (found["skill_high"] - found["skill_low"]).median() < 1
    assert (found["found_excess_low"] > 0).sum() <= 3
    fresh = found.query("source in ['all', 'total', 'own'] and memory <= 6")
    assert fresh["found"].mean() == pytest.approx(fresh["found_by_chance"].mean(), rel=0.2)


@pytest.mark.slow
def test_a_run_in_memory_and_from_its_folder_rank_alike_and_show_their_skill(city, tmp_path):
    attack = {"onsets": 3, "horizon": 24, "fault_onsets": 2}
    run = pedtwin.train(city, "checksum", attack=attack, out=tmp_path)
    stored = pedtwin.open_run(tmp_path)
    pd.testing.assert_frame_equal(run.episodes, stored.episodes)
    table = pedtwin.compare([run])
    pd.testing.assert_frame_equal(table, pedtwin.compare([stored]))
    assert table[["skill", "found"]].iloc[0].tolist() == pytest.approx(
        [run.metrics["test/skill"], run.metrics["test/found"]]
    )
    for shown in stored._repr_html_(), (tmp_path / "report.html").read_text():
        assert f"<td>{run.metrics['attack/scale_0.6/skill']:z.2f}</td>" in shown
        assert "<td>lost_direction</td>" in shown
