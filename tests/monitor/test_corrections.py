import json

import numpy as np
import pandas as pd
import pytest

import pedtwin
from pedtwin.monitor import export
from pedtwin.record.migration import open_state
from pedtwin.record.store import memory_store

FIRST, HOURS = 1_704_067_200, 24 * 20  # from 1 January 2024


@pytest.mark.slow
def test_the_export_undoes_a_released_fault_by_its_details_across_the_pieces_of_the_file(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(export, "_ROWS_AT_ONCE", 100)
    true, hours = 4 * np.random.default_rng(0).integers(20, 90, HOURS), np.arange(HOURS)
    during = (hours >= 120) & (hours < 360)
    blind = during & np.isin(hours % 24, [7, 8])
    faults = {
        "blind": (np.where(blind, true // 4, true), {"hours": [7, 8], "other": ""}),
        "clock": (np.where(during, np.roll(true, 1), true), {"lag": 1, "sign": 0}),
    }
    with memory_store() as store:
        for version in 1, 2:
            store.add_tables(version)
        for kind, (counts, details) in faults.items():
            store.execute("INSERT INTO watched VALUES (?, '', 5, '[]')", [kind])
            rows = [
                (kind, FIRST + 3600 * hour, count) for hour, count in enumerate(counts.tolist())
            ]
            store.execute_many("INSERT INTO hourly VALUES (?, ?, ?, 1)", rows)
            store.execute(
                "INSERT INTO findings VALUES (NULL, ?, ?, ?, ?, 0.25, 9, '', 0, 0, ?)",
                [kind, kind, FIRST + 3600 * 120, FIRST + 3600 * 360, json.dumps(details)],
            )
        store.save_as(tmp_path / "state.db")
    review = pedtwin.open_review(tmp_path / "state.db")
    for number in review.findings.index:
        review.rule(number, "fault")
    with open_state(tmp_path / "state.db", write=False) as store:
        export.export_counts(store, tmp_path / "clean.csv", "confirmed")

    clean = pd.read_csv(tmp_path / "clean.csv").set_index("sensor")
    assert clean["count"]["blind"].tolist() == true.tolist()
    assert (clean["flag"]["blind"] == "confirmed").tolist() == blind.tolist()
    # The last hour was filed after the clock was set right, so it is estimated.
    assert np.flatnonzero(clean["count"]["clock"] != true).tolist() == [359]
    assert review.incidents.empty
