from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score

from pedtwin import metrics
from pedtwin.conformal import Alarms
from pedtwin.errors import ConfigError
from pedtwin.evaluation.episodes import Outcome
from pedtwin.evaluation.measures import range_measures
from pedtwin.research.leaderboard.ranking import Entry, rank
from pedtwin.research.leaderboard.statistics import holm, paired_p_value

STEPS = np.arange(1.0, 11)


def run(model, delays, seed=0, mae=1.0, **options):
    episodes = pd.DataFrame(
        {"attack": "scale", "onset": range(10), "sensors": "[]", "attributable_delay": delays}
    )
    base = {"fingerprint": "f", "attack.horizon": 99, "attack.far": 0.01, "seed": seed}
    found = {
        "data/simulated": 0,
        "test/mae": mae,
        "attack/scale/attributable_missed": np.isinf(delays).mean(),
    }
    return Entry(f"{model}{seed}", "Town", base | {"model.name": model} | options, found, episodes)


def test_holm_and_the_exact_signed_rank_test():
    assert holm(np.array([0.04, 0.01, 0.03, 0.6])) == pytest.approx([0.09, 0.04, 0.09, 0.6])
    assert paired_p_value(STEPS, 0 * STEPS) == pytest.approx(2 / 2**10)
    assert paired_p_value(STEPS, STEPS) == 1


def test_models_are_tested_against_the_best_baseline_and_not_the_twin_or_a_control():
    runs = [
        run("pca", np.full(10, np.inf)),
        run("cusum", 3 * STEPS),
        run("twin", STEPS),
        run("seasonal_naive", 2 * STEPS),
    ]
    board = rank(runs, {"gdn seed=0": "out of memory"})
    table = board.table.set_index("model")
    assert board.best_baselines == {"scale": "cusum"}
    assert list(table.index[-2:]) == ["pca", "gdn seed=0"]
    assert table["status"].iloc[-1] == "failed: out of memory"
    assert table.loc["twin", "attack/scale/p"] == pytest.approx(3 * 2 / 2**10)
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
