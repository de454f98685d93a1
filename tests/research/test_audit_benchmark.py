import numpy as np
import pandas as pd
import pytest

from pedtwin.research.audit import scoring
from pedtwin.research.audit.command import audit_benchmark
from pedtwin.research.audit.planting import plant
from tests.findings.towns import ZONE, town


def test_planting_changes_the_hours_that_it_lists_and_no_others():
    grid = town(12, weeks=30)
    faulty, faults = plant(grid, ZONE, np.random.default_rng(0), rate=2)
    changed = faulty != grid
    assert faults["fault"].nunique() > 8
    for fault in faults.itertuples():
        hours = (grid.index >= fault.start) & (grid.index < fault.end)
        assert changed.loc[hours, fault.sensor].any()
        if fault.fault == "swap":
            changed.loc[hours, (grid.loc[hours, fault.sensor] == faulty[hours].T).all(axis=1)] = (
                False
            )
        changed.loc[hours, fault.sensor] = False
    assert not changed.any(axis=None)


def test_only_a_new_finding_of_the_counter_at_the_time_counts():
    def table(*rows):
        rows = pd.DataFrame(rows, columns=["sensor", "start", "end"]).assign(kind="x", strength=1)
        days = {key: pd.to_datetime(rows[key], unit="D", utc=True) for key in ("start", "end")}
        return rows.assign(**days)

    faults = table(*((sensor, 100, 114) for sensor in "abcde"))[["sensor", "start", "end"]]
    found = table(
        ("a", 101, None), ("b", 100, 114), ("c", 60, None), ("d", 114, 120), ("e", 95, 99)
    )
    scored = scoring.score(faults, found, clean=table(("b", 101, 110)))
    assert list(scored["findings"]) == [1, 0, 0, 0, 0]
    assert scored["late"][0] == 24


@pytest.mark.slow
def test_the_command_writes_tables_in_which_the_controls_miss(tmp_path):
    grid = town(12, weeks=26)
    grid.iloc[24 * 70 :, 0] //= 2
    long = grid.rename_axis(index="time", columns="sensor").stack().astype(int)
    long.rename("count").to_csv(tmp_path / "counts.csv")
    (tmp_path / "notes.csv").write_text(
        "id,note\nc0,Upgraded on 18/03/24\nc1,Moved 1-5-2024\nc2,\n"
    )
    page = tmp_path / "page.md"
    page.write_text("<!-- generated: audit_missed -->\n<!-- end -->")
    record = {"counts": tmp_path / "counts.csv", "notes": tmp_path / "notes.csv", "timezone": ZONE}
    audit_benchmark(
        dict.fromkeys(["dir", "cities", "results"], tmp_path)
        | {"rival": None, "load": 4, "rate": 2, "counters": 1, "only": ["Town", "hardware"]}
        | {"records": {"town": record}, "pages": [page], "repairs": {}, "hidden": 1}
        | {"cases": {"Town": {"record": "town", "years": [2024, 2024], "trials": 2}}}
    )
    missed = pd.read_csv(tmp_path / "audit_faults.csv").groupby("method")["missed"].mean()
    assert missed["audit"] < 0.2 and missed["random"] > 0.7 and missed["sham"] > 0.7
    changes = pd.read_csv(tmp_path / "audit_hardware.csv").fillna({"kind": ""})
    assert list(changes["kind"]) == ["level", ""]
    assert list(changes["plain"]) == pytest.approx([0.5, 1], rel=0.1)
    assert "| Town | developed on |" in page.read_text()
