import subprocess
import sys

import pandas as pd
import pytest

from pedtwin.cli import main
from tests.data.exports import street
from tests.support import lines_of, write_town

NAME = '=<img src=x onerror="document.title=1">'


def test_known_faults_are_found_and_shown(tmp_path, page, capsys):
    options = write_town(tmp_path, ids=("a", "b", "c", "d", NAME))
    counts = pd.read_csv(tmp_path / "counts.csv")
    counts.loc[(counts["sensor"] == "b") & (counts["time"] >= "2024-06-03"), "count"] *= 2
    dark = (counts["sensor"] == NAME) & counts["time"].between("2024-05-10", "2024-05-12")
    pd.concat([counts[~dark], counts[:1].assign(count=999)]).to_csv(tmp_path / "counts.csv")

    out = tmp_path / "check"
    assert main(["check", *options, f"out='{out}'"]) == 2
    assert "data.duplicates" in capsys.readouterr().err
    tables = {path.stem: pd.read_csv(path).to_numpy().tolist() for path in out.glob("*.csv")}
    assert tables["outages"] == [[f"'{NAME}", "2024-05-10 00:00", 48]]
    assert tables["level_shifts"] == [["b", "2024-06-03", pytest.approx(2, abs=0.05)]]
    assert [row[:2] for row in tables["duplicates"]] == [["a", 1]]
    assert tables["coverage"][0] == [f"'{NAME}", pytest.approx(1 - 2 / 26, abs=1e-3), 1]
    first = counts["count"].iloc[0]
    kept = counts.loc[~dark, "count"].sum() - first
    assert [row[2] for row in tables["account"]] == [kept + first + 999, kept, first + 999]
    page.goto((out / "check.html").as_uri())
    assert NAME in page.inner_text("body")
    assert f"{kept:,}" in page.inner_text("body")
    assert page.locator("img").evaluate_all("all => all.map(i => i.naturalWidth > 0)") == [True] * 2


@pytest.mark.slow
def test_swapped_coordinates_are_told_even_where_both_could_be_latitudes(tmp_path, capsys):
    options = [*write_town(tmp_path), f"out='{tmp_path}/check'"]
    streets = lines_of([(0, 0), (0, 300)], [(0, 0), (300, 0)]).set_crs(32632, allow_override=True)
    streets.to_crs(4326).to_file(tmp_path / "streets.geojson")
    longitude, latitude = streets.to_crs(4326).total_bounds[:2] + 0.0001
    (tmp_path / "sensors.csv").write_text(f"id,lat,lon\na,{longitude},{latitude}\n")
    assert main(["check", *options]) == 2
    assert "data.swap_coordinates=True" in capsys.readouterr().err
    assert main(["check", *options, "data.swap_coordinates=true"]) == 0


@pytest.mark.slow
def test_a_file_too_short_to_train_on_gets_its_account_without_lightning(tmp_path):
    rows = "time,Quay,Quay IN,Quay OUT\n2024-03-05 08:00,9,4,5\n2024-03-05 09:00,7,6,1\n"
    (tmp_path / "counts.csv").write_text(rows)
    code = (
        "import sys; from pedtwin.cli import main; "
        "main(['check', 'data.counts=counts.csv', 'data.timezone=UTC', 'out=out']); "
        "print('lightning' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert "32 read\n  = 16 kept\n  + 16 left out: parts of a counter" in done.stdout
    assert done.stdout.endswith("False\n")
    assert "split is empty" in done.stderr
    assert list(pd.read_csv(tmp_path / "out" / "account.csv")["counts"]) == [32, 16, 16]


@pytest.mark.slow
def test_daily_totals_are_checked(tmp_path, capsys):
    days = street(60, ["Quay", "Park"], step="D") + 900
    days.drop(days.index[20:23]).to_csv(tmp_path / "days.csv")
    given = f"data.counts='{tmp_path}/days.csv'", "data.timezone=UTC", f"out='{tmp_path}/check'"
    assert main(["check", *given]) == 0
    assert "can be audited, but not trained on" in capsys.readouterr().out
    assert list(pd.read_csv(tmp_path / "check/outages.csv")["hours"]) == [72, 72]
    kept = pd.read_csv(tmp_path / "check/account.csv")["counts"][1]
    assert kept == days.drop(days.index[20:23]).sum().sum()
