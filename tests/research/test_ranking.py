from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import f1_score

from pedtwin import metrics
from pedtwin.conformal import Alarms
from pedtwin.errors import ConfigError
from pedtwin.evaluation.blocks import holm
from pedtwin.evaluation.episodes import Outcome
from pedtwin.evaluation.measures import range_measures
from pedtwin.evaluation.skill import completed
from pedtwin.research.leaderboard import report
from pedtwin.research.leaderboard.ranking import Entry, rank

STEPS = np.arange(1.0, 11)


def run(model, delays, seed=0, mae=1.0, **options):
    """One episode a week, in which there is no alarm unless there is an attack."""
    onsets = pd.date_range("2024-01-01", periods=10, freq="7D")
    rows = {"attack": "scale", "onset": onsets, "sensors": "[]", "delay": delays, "sham_wait": 99}
    episodes = completed(pd.DataFrame(rows), 99)
    base = {"fingerprint": "f", "attack.horizon": 99, "attack.far": 0.01, "seed": seed}
    found = {
        "data/simulated": 0,
        "test/mae": mae,
        "attack/scale/attributable_missed": np.isinf(delays).mean(),
    }
    return Entry(f"{model}{seed}", "Town", base | {"model.name": model} | options, found, episodes)


def test_holm_leaves_out_what_was_not_tested():
    adjusted = holm(np.array([0.04, 0.01, np.nan, 0.03, 0.6]))
    np.testing.assert_allclose(adjusted, [0.09, 0.04, np.nan, 0.09, 0.6])


def test_models_that_a_test_cannot_tell_apart_share_a_rank():
    delays = {"twin": STEPS, "pca": STEPS[::-1] + 1, "gdn": 5 * STEPS, "ewma": 5 * STEPS[::-1] + 1}
    board = rank([run(name, each) for name, each in delays.items()], {})
    assert board.table[["model", "rank"]].to_numpy().tolist() == [
        ["twin", 1], ["pca", 1], ["gdn", 3], ["ewma", 3]
    ]  # fmt: skip
    assert board.table["skill"][0] == pytest.approx(1 - 5.5 / 99)
    assert "| pca | 1 | =1 | 0.93 " in report.markdown(board)
    assert "against the clean stream alone: twin, pca, gdn, ewma" in report.markdown(board)


def test_models_are_tested_against_the_best_baseline_and_not_the_twin_or_a_control():
    runs = [
        run("pca", np.full(10, np.inf)),
        run("cusum", 3 * STEPS),
        run("twin", STEPS),
        run("seasonal_naive", 2 * STEPS),
    ]
    board = rank(runs, {"gdn seed=0": "out of memory"})
    table = board.table.set_index("model")
    paired = stats.ttest_rel(STEPS, 3 * STEPS)  # as small as seasonal_naive's, and above pca's
    assert board.best_baselines == {"scale": "cusum"}
    assert list(table.index[-2:]) == ["pca", "gdn seed=0"]
    assert table["status"].iloc[-1] == "failed: out of memory"
    assert table.loc["twin", "attack/scale/p"] == pytest.approx(2 * paired.pvalue)
    assert np.isnan(table.loc["cusum", "attack/scale/p"])


def test_seeds_are_averaged_and_variants_are_kept_apart():
    runs = [
        run("twin", STEPS, seed, mae, **{"model.lambda_tr": weight, "model.width": 16})
        for weight, seed, mae in [(0, 0, 1), (0, 1, 3), (10, 0, 5), (10, 1, None)]
    ]
    table = rank(runs, {}).table.set_index("model")
    assert list(table.index) == ["twin lambda_tr=0", "twin lambda_tr=10"]
    np.testing.assert_allclose(table[["test/mae", "test/mae/std"]], [[2, 2**0.5], [np.nan] * 2])


def test_runs_that_met_different_tests_are_not_ranked():
    first, other = run("pca", STEPS), run("cusum", STEPS)
    for second, message in [
        (run("cusum", STEPS, fingerprint="g"), "different data or splits"),
        (run("cusum", STEPS, **{"attack.far": 0.05}), "different attack episodes"),
        (replace(other, episodes=other.episodes.assign(sensors='["a"]')), "attack episodes"),
        (first, "the same model and seed"),
    ]:
        with pytest.raises(ConfigError, match=message):
            rank([first, second], {})


def test_range_metrics_splice_one_episode_at_a_time():
    scores = np.random.default_rng(0).random(60)
    scores[0] = np.nan
    rows = np.array([np.arange(10, 20), np.arange(15, 25)])
    clean, attacked = Alarms(scores, np.full(60, 0.9)), scores[rows] + [[1], [0.2]]
    unnamed = np.zeros(rows.shape, bool), np.full(rows.shape, np.nan)
    outcome = Outcome(rows, attacked, attacked > 0.9, clean.raised[rows], *unnamed)
    found = range_measures(outcome, clean)
    volumes, f1s = [], []
    for hours, shift in zip(rows, (1, 0.2), strict=True):
        labels = np.isin(np.arange(1, 60), hours)
        volumes.append(metrics.vus(labels, scores[1:] + shift * labels).pr)
        f1s.append(f1_score(labels, labels | (scores[1:] > 0.9)))
    assert (found["vus_pr"], found["point_adjusted_f1"]) == pytest.approx(
        (np.mean(volumes), np.mean(f1s))
    )


def test_each_family_counts_once_and_the_range_metrics_stand_beside_skill():
    waits = {"replay_24": 0, "replay_168": 0, "noisy_replay_168": 0, "scale_0.8": 99, "transfer": 0}
    entry = run("pca", STEPS)
    episodes = pd.concat(entry.episodes.assign(attack=k, delay=v) for k, v in waits.items())
    volumes = {f"attack/{name}/vus_pr": 0.1 + 0.4 * (wait > 0) for name, wait in waits.items()}
    board = rank([replace(entry, episodes=episodes, metrics=entry.metrics | volumes)], {})
    figures = board.table[["skill", "family_skill", "vus_pr"]].to_numpy()[0]
    assert figures == pytest.approx([3 / 4, 1 / 2, 0.2])
    assert "| Skill by family | VUS-PR | VUS-ROC | Aff. F1 |" in report.markdown(board)
