import dataclasses
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import pedtwin
from pedtwin._core.storage import read_table
from pedtwin.cli import main
from pedtwin.data import CityDataModule
from pedtwin.errors import ConfigError, DataError
from tests.support import write_town

ZONE = "Pacific/Auckland"
FILES = {f"{name}.csv" for name in ("findings", "events", "cleaned", "totals", "steps", "weeks")}
FILES |= {"incidents.csv", "changes.csv", "audit.html", "figures.xlsx"}
FILES |= {"counters.csv", "growth.csv", "group_growth.csv", "counter_growth.csv"}


@pytest.fixture
def town(tmp_path):
    """Options for a town with an outage written as zeros, and a counter too new to train on."""
    options = write_town(tmp_path, ids=("007", "=b", "c", "d", "e"))
    rows = pd.read_csv(tmp_path / "counts.csv", dtype={"sensor": str})
    rows.loc[
        (rows["sensor"] == "c") & rows["time"].between("2024-05-20", "2024-05-23"), "count"
    ] = 0
    rows = rows[(rows["sensor"] != "e") | (rows["time"] > "2024-06-20")]
    rows.to_csv(tmp_path / "counts.csv", index=False)
    return options


@pytest.mark.slow
def test_python_equals_the_command_and_covers_what_training_drops(town, tmp_path, monkeypatch):
    assert main(["audit", *town, f"out={tmp_path / 'audit'}"]) == 0
    monkeypatch.chdir(tmp_path)
    before = set(tmp_path.rglob("*"))
    city = pedtwin.load_city(pd.read_csv("counts.csv", dtype={"sensor": str}), ZONE)
    audit = pedtwin.audit(city)

    assert set(tmp_path.rglob("*")) == before
    assert "e" not in city.site.sensors
    assert set(audit.totals["sensor"]) == {"007", "=b", "c", "d", "e"}
    outage = audit.cleaned.query("flag == 'gap'")
    assert (len(outage), set(outage["sensor"]), set(outage["raw"])) == (72, {"c"}, {0})
    assert outage["repaired"].mean() == pytest.approx(180, rel=0.03)
    for name in ("findings", "cleaned", "totals"):
        ours = getattr(audit, name)
        written = read_table(tmp_path / f"audit/{name}.csv", {"sensor", "period"} & set(ours))
        written = written.astype(ours.dtypes).fillna(dict.fromkeys(ours.select_dtypes("str"), ""))
        pd.testing.assert_frame_equal(written, ours)
    assert ",'=b," in (tmp_path / "audit/cleaned.csv").read_text()
    assert "5 counters" in repr(audit)
    assert "5 counters" in audit._repr_html_()


@pytest.mark.slow
def test_a_changed_city_is_audited_as_changed(town, tmp_path):
    city = pedtwin.load_city(tmp_path / "counts.csv", ZONE)
    counts, column = city.counts.copy(), city.site.sensors.index("d")
    counts[900:960, column], counts[100:130, column] = 250, np.nan
    audit = pedtwin.audit(dataclasses.replace(city, counts=counts), out=tmp_path / "audit")

    flags = audit.cleaned.groupby(["sensor", "flag"]).size()
    assert (flags["d", "stuck"], flags["d", "gap"]) == (60, 30)
    assert set(audit.cleaned.query("sensor == 'c' and flag == 'gap'")["raw"]) == {0}
    written = {path.name for path in audit.path.iterdir() if path.suffix != ".lock"}
    assert written == FILES | {"audit.json", "record.db"}
    with pytest.raises(DataError, match="a column for each of its 4 counters"):
        pedtwin.audit(dataclasses.replace(city, counts=counts[:, :2]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hours", "obstacle"),
    [([0, 1], "split is empty"), ([*range(200), *range(900, 1000)], "coverage under 80%")],
)
def test_a_city_that_cannot_be_trained_on_can_be_audited(hours, obstacle, tmp_path):
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h")
    frame = pd.DataFrame({"Quay": np.random.default_rng(0).poisson(50, len(times))}, times)
    city = pedtwin.load_city(frame, "UTC")

    assert pedtwin.audit(city, out=tmp_path).cleaned["raw"].sum() == frame["Quay"].sum()
    for use in (lambda: pedtwin.train(city, "ewma"), lambda: CityDataModule(city)):
        with pytest.raises(DataError, match=obstacle):
            use()
    with pytest.raises(ConfigError, match="holidays"):
        pedtwin.load_city(frame, "UTC", holidays="nowhere")


@pytest.mark.slow
def test_it_writes_over_nothing_but_an_earlier_audit(town, tmp_path, capsys):
    def refusal(*options):
        assert main(["audit", *town, *options]) == 2
        return capsys.readouterr().err

    out = tmp_path / "audit"
    assert main(["audit", *town, f"out={out}"]) == main(["audit", *town, f"out={out}"]) == 0
    manifest = json.loads((out / "audit.json").read_text())
    assert (manifest["format"], manifest["complete"], manifest["load"]) == (2, True, 4)
    before = {path: path.read_bytes() for path in out.rglob("*.*")}
    (tmp_path / "link.csv").symlink_to(out / "cleaned.csv")
    assert "write over data.counts" in refusal(f"out={out}", f"data.counts={tmp_path}/link.csv")
    assert "part of data.counts" in refusal(f"out={out}", f"data.counts={tmp_path}")
    assert "load" in refusal(f"out={out}", "load=-1")
    assert before == {path: path.read_bytes() for path in out.rglob("*.*")}

    (out / "audit.json").write_text('{"format": 99}')
    assert "upgrade pedtwin" in refusal(f"out={out}")
    (out / "audit.json").unlink()
    assert "not an earlier audit's" in refusal(f"out={out}")


@pytest.mark.slow
def test_the_command_does_not_load_lightning(town, tmp_path):
    code = (
        "import sys; from pedtwin.cli import main; "
        "sys.exit(main(sys.argv[1:]) or 'lightning' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, "audit", *town], cwd=tmp_path, check=True)
    assert (tmp_path / "runs/audit/audit.html").exists()


def test_the_summary_counts_no_column_that_is_empty():
    times = pd.date_range("2024-01-08", periods=400, freq="h")
    counts = np.random.default_rng(0).poisson(50, (400, 2))
    frame = pd.DataFrame(counts, columns=["a", "b"]).assign(time=times, planned=np.nan)
    shown = pedtwin.audit(pedtwin.load_city(frame, timezone="UTC"))._repr_html_()
    assert "<p>2 counters, 2024-01-08" in shown
    assert "No usable count at all: planned" in shown
