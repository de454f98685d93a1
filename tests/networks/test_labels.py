"""Labelled anomalies, from the forms that they come in to a leaderboard."""

import json

import numpy as np
import pandas as pd
import pytest

import pedtwin
from pedtwin import metrics
from pedtwin.cli import main
from pedtwin.engine.overrides import compose
from pedtwin.errors import ConfigError, DataError
from tests.networks import waterworks

ROWS = [(100, 119), (1300, 1329), (1420, 1449)]


@pytest.fixture(scope="module")
def marks():
    return np.isin(np.arange(1500), np.concatenate([np.arange(a, b + 1) for a, b in ROWS]))


@pytest.fixture(scope="module")
def frame(marks):
    readings = waterworks.readings(1500)
    return readings.assign(F_e=readings["F_e"] + 2 * marks)


def test_every_form_marks_the_same_rows(frame, marks, tmp_path):
    pairs = [(frame.index[a], frame.index[b]) for a, b in ROWS]
    table = pd.DataFrame(pairs, columns=["start", "end"])
    table.to_csv(tmp_path / "labels.csv", date_format="%d/%m/%Y %H:%M")
    for labels in ROWS, pairs, table, marks, marks.tolist(), pd.Series(marks, frame.index):
        assert np.array_equal(waterworks.city(frame, labels=labels).labels, marks)
    cities = (
        waterworks.city(frame, labels=tmp_path / "labels.csv"),
        waterworks.city(frame.assign(attack=marks), labels="attack"),
        waterworks.city(frame.assign(Label=marks.astype(int))),
        waterworks.city(frame.to_numpy(), graph=None, labels=marks),
    )
    for city in cities:
        assert np.array_equal(city.labels, marks)
        assert city.site.n_sensors == 7


def test_a_bare_day_is_included_whole_and_row_numbers_are_those_of_the_file(frame):
    assert waterworks.city(frame, labels=[("2024-02-28", "2024-02-29")]).labels.sum() == 48
    labels = waterworks.city(frame.drop(frame.index[5:15]), labels=[(1300, 1300)]).labels
    assert np.flatnonzero(labels).tolist() == [1310]


def test_an_anomaly_before_the_test_is_never_learnt(frame, marks):
    city = waterworks.city(frame, labels=marks)
    assert np.flatnonzero(np.isnan(city.counts).all(axis=1)).tolist() == list(range(100, 120))
    assert city.fingerprint != waterworks.city(frame, labels=ROWS[:2]).fingerprint


def test_a_file_of_tsb_ad_is_split_where_its_name_says(frame, marks, tmp_path):
    path = tmp_path / "001_Works_id_1_Facility_tr_1000_1st_1300.csv"
    frame.set_axis(range(7), axis=1).assign(Label=marks.astype(int)).to_csv(path, index=False)
    city = pedtwin.load_city(path, values="real")
    assert (city.splits.calibration.stop, city.splits.test.start) == (1000, 1000)
    assert np.array_equal(city.labels, marks)
    assert np.allclose(city.counts[200:], frame[200:])


def test_counts_take_labels_and_a_graph_too(frame, marks):
    counts = (frame[["L_tank", "P_upper"]] * 20).round().set_axis(["Quay", "Bridge"], axis=1)
    for given, labels in (counts, marks), (counts.assign(closed=1 * marks), "closed"):
        city = pedtwin.load_city(given, "UTC", labels=labels, graph=[("Quay", "Bridge")])
        assert np.array_equal(city.labels, marks)
        assert sorted(city.site.sensors) == ["Bridge", "Quay"]
    with pytest.raises(DataError, match="in the order of the columns"):
        pedtwin.load_city(counts, "UTC", graph=np.ones((2, 2)))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (
            [("2025-01-01", "2025-01-02")],
            r"outside the data, which has 2024-01-01 to 2024-03-03; c",
        ),
        ([(1400, 1500)], "outside the data, which has rows 0 to 1,499"),
        ([(1400, 1300)], "before its start"),
        ([(10, 20)], r"The test split, .* has no labelled anomaly; check data\.labels"),
        (np.ones(7), "7 labels for 1,500 rows"),
        (np.full(1500, -999), "holds -999 in its row 0"),
        ("L_tnk", "neither a file nor a column.*did you mean 'L_tank'"),
    ],
)
def test_bad_labels_are_named_with_a_remedy(frame, labels, message):
    with pytest.raises(DataError, match=message):
        waterworks.city(frame, labels=labels)


def test_the_batadal_score_by_hand():
    labels, alarms = [0, 1, 1, 1, 1, 0, 0, 1, 1, 0], [1, 0, 1, 1, 0, 0, 0, 0, 0, 0]
    assert metrics.batadal(labels, alarms).score == pytest.approx(
        ((1 - (1 / 4 + 1) / 2) + (2 / 6 + 3 / 4) / 2) / 2
    )
    assert metrics.batadal(labels, [1] * 10).score == 0.75
    assert metrics.batadal([0, 0], [0, 1]) is None


@pytest.mark.slow
def test_runs_are_ranked_against_the_labels_and_chance_gets_their_share(frame, marks):
    city = waterworks.city(frame, labels=marks)
    runs = [pedtwin.train(city, name) for name in ("random", "balance", "checksum")]
    table, scores = pedtwin.compare(runs).set_index("model"), runs[1].scores
    assert table.index[0] == "balance"
    assert table.loc["balance", "vus_pr"] == metrics.vus(scores["label"], scores["score"]).pr > 0.9
    assert runs[1].metrics["test/far"] == pytest.approx(scores["alarm"][~scores["label"]].mean())
    assert scores["threshold"].nunique() == 1
    for control in "random", "checksum":
        assert abs(table.loc[control, "labelled/true_positive_rate"] - 0.01) < 0.06
        assert table.loc[control, "vus_pr"] < table.loc["balance", "vus_pr"] - 0.4


@pytest.mark.slow
def test_the_command_ranks_them_reopens_and_says_who_cannot_run(frame, marks, tmp_path, capfd):
    frame.assign(Label=1 * marks).to_csv(tmp_path / "works.csv")
    data = [f"data.counts='{tmp_path / 'works.csv'}'", "data.values=real"]
    assert main(["leaderboard", *data, "models=[balance,operator_rules]", f"out='{tmp_path}'"]) == 0
    table = pd.read_csv(tmp_path / "leaderboard.csv")
    assert table["model"][0] == "balance"
    assert "works on hourly counts" in table["status"].iloc[-1]
    assert "BATADAL score" in (tmp_path / "leaderboard.md").read_text()

    folder = tmp_path / "runs" / "balance_seed=0"
    assert main(["evaluate", f"run='{folder}'", f"out='{tmp_path / 'again'}'"]) == 0
    again = json.loads((tmp_path / "again/metrics.json").read_text())
    assert again["labelled/batadal"] == pytest.approx(table["batadal"][0])
    watch = [f"state='{tmp_path / 'city.db'}'", f"counts='{tmp_path / 'works.csv'}'"]
    assert main(["monitor", f"run='{folder}'", *watch]) == 2
    assert "trained on counts" in capfd.readouterr().err


def test_anomalies_get_a_fixed_threshold_unless_another_is_asked_for():
    def rule(*options):
        return compose("train", ["model=balance", *options])["threshold"]["name"]

    assert [rule(), rule("data=batadal"), rule("data=batadal", "threshold=adaptive")] == [
        *("guarded", "split", "adaptive")
    ]


def test_planted_attacks_are_refused_beside_labels(frame, marks):
    with pytest.raises(ConfigError, match="counts with no labels"):
        pedtwin.train(waterworks.city(frame, labels=marks), "pca", attack={"validation_onsets": 2})
