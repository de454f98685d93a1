"""An analyst's year, in a city that publishes daily totals."""

import json
import shutil
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pedtwin
from pedtwin._core.storage import read_table
from pedtwin.cli import main
from pedtwin.errors import ConfigError, DataError
from tests.figures.cities import ZONE, daily_city

TRUE = daily_city("2022", "2024", counters=9).rename(columns={"c0": "007", "c1": "=1+1"})
SHORT = TRUE.pop("c8").rename("Lane")
TEXT = ["sensor", "period", "group"]


def reported():
    days = TRUE.copy()
    days.loc["2022-05-02":"2022-05-15", "c2"] //= 2
    days.loc["2022-09-05":"2022-09-11", "c3"] = days.loc["2022-08-29":"2022-09-04", "c3"].to_numpy()
    days.loc["2023-02-06":"2023-02-12", "c4"] = 1234
    days.loc["2023-03-24":"2023-03-28", "c5"] = 0
    days.loc["2023-10-27":"2023-10-30", "c6"] = pd.NA
    days.loc["2023-06-14", "c7"] *= 40
    days.loc["2023-08-01":, "007"] = days.loc["2023-08-01":, "007"] * 3 // 2
    return days


def audit(folder, *options, counts=None, status=0):
    if counts is not None:
        counts.to_csv(file := folder.parent / f"{len(list(folder.parent.iterdir()))}.csv")
        options = (*options, f"data.counts='{file}'")
    assert main(["audit", f"out='{folder}'", *options]) == status


def table(folder, name):
    return read_table(folder / f"{name}.csv", TEXT)


def by_hour(days, seed=0):
    """Deal each total out over its day's hours, with an empty night."""
    times = pd.date_range(days.index[0], f"{days.index[-1]:%F} 23:00", freq="h", name="time")
    shares, rng = np.exp(-(((np.arange(24) - 16) / 4) ** 2)), np.random.default_rng(seed)
    hours = rng.multinomial(days.to_numpy(int), shares / shares.sum()).swapaxes(1, 2)
    return pd.DataFrame(hours.reshape(len(times), -1), times, days.columns)


@pytest.fixture(scope="module")
def first_audit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("daily") / "audit"
    groups = "groups={Altstadt Süd: [007, c2, c3]}"
    audit(folder, f"data.timezone={ZONE}", groups, counts=reported()[:"2023"])
    return folder


@pytest.fixture
def folder(first_audit, tmp_path):
    return shutil.copytree(first_audit, tmp_path / "audit")


@pytest.mark.slow
def test_daily_totals_show_their_faults_in_whole_days_and_give_the_figures(first_audit):
    found = table(first_audit, "findings").query("strength > 6 or kind in ('gap', 'stuck')")
    for edge in "start", "end":
        found[edge] = (
            pd.to_datetime(found[edge]).dt.tz_convert(ZONE).dt.strftime("%F %H").fillna("")
        )
    assert sorted(found[["sensor", "kind", "start", "end"]].to_numpy().tolist()) == [
        ["007", "level", "2023-08-01 00", ""],
        ["c2", "undercount", "2022-05-02 00", "2022-05-16 00"],
        ["c3", "copy", "2022-09-05 00", "2022-09-12 00"],
        ["c4", "stuck", "2023-02-06 00", "2023-02-13 00"],
        ["c5", "gap", "2023-03-24 00", "2023-03-29 00"],
        ["c6", "gap", "2023-10-27 00", "2023-10-31 00"],
        ["c7", "spike", "2023-06-14 00", "2023-06-15 00"],
    ]
    assert found.query("kind == 'stuck'")["summary"].item().startswith("Gave 1,234 on every day")

    cleaned = table(first_audit, "cleaned")
    assert len(cleaned) == 8 * 730 and set(cleaned["hours"]) == {23, 24, 25}
    raw = cleaned.pivot(index="time", columns="sensor", values="raw")[TRUE.columns]
    np.testing.assert_array_equal(raw, reported()[:"2023"].to_numpy(float, na_value=np.nan))
    totals = table(first_audit, "totals").set_index(["period", "sensor"])
    assert totals.loc["2023", "total"]["=1+1"] == TRUE.loc["2023", "=1+1"].sum()
    assert totals.loc["2023-03", "total"]["c5"] == pytest.approx(
        TRUE.loc["2023-03", "c5"].sum(), rel=0.02
    )
    assert totals["peak_hour"].isna().all() and table(first_audit, "weeks").empty
    growth = table(first_audit, "growth").iloc[-1]
    assert growth["growth"] == pytest.approx(0.06, abs=0.005) and growth["counters"] == 8
    group = table(first_audit, "group_growth").query("group == 'Altstadt Süd' and period == '2023'")
    assert group["counters"].item() == 3


@pytest.mark.slow
def test_hours_follow_the_days_and_a_frozen_year_keeps_every_figure(folder):
    def of_2023():
        tables = [table(folder, name) for name in ("totals", "group_growth", "counter_growth")]
        return [each[each["period"].str[:4] == "2023"].reset_index(drop=True) for each in tables]

    published, listed = of_2023(), len(table(folder, "findings"))
    audit(folder, "freeze=2023")
    review = pedtwin.open_review(folder)
    review.rule(review.findings.query("sensor == '007'")["strength"].idxmax(), "change")
    review.add_fault("c3", "2022-01-01", "2022-07-01", size=0.8)
    audit(folder, counts=by_hour(reported()["2024-01-01":"2024-02-29"]))
    for now, then in zip(of_2023(), published, strict=True):
        pd.testing.assert_frame_equal(now, then, check_dtype=False)
    assert len(table(folder, "findings").query("strength > 5")) <= listed
    assert not (table(folder, "findings")["start"] > "2023-12-31").any()
    february = table(folder, "totals").query("period == '2024-02'").set_index("sensor")
    assert set(february["peak_hour"]) == {16}
    assert february["total"]["c2"] == TRUE.loc["2024-02", "c2"].sum()
    assert table(folder, "cleaned")["hours"].value_counts()[1] == 8 * 24 * 60
    assert table(folder, "growth")["until"].iloc[-1] == "2024-02-29"

    audit(folder, "reopen=2023")
    assert not of_2023()[1].equals(published[1])
    assert set(of_2023()[1]["group"]) == {"all", "Altstadt Süd"}


@pytest.mark.slow
def test_a_total_never_replaces_hours_and_hours_replace_all_of_a_total(tmp_path):
    folder, days = tmp_path / "audit", TRUE["2022-01-03":"2022-03-06"].iloc[:, 2:5]
    audit(folder, f"data.timezone={ZONE}", counts=days[:"2022-02-15"])
    hours = by_hour(days["2022-02-15":"2022-02-28"])["2022-02-15 12:00":]
    audit(folder, counts=hours)
    audit(folder, counts=days["2022-02-20":] + 1)
    own = table(folder, "cleaned").query("sensor == 'c2'")
    assert own["hours"].tolist() == [24] * 43 + [1] * 24 * 14 + [24] * 6
    assert own["raw"].tolist()[43:][12:] == [*hours["c2"], *(days["c2"][-6:] + 1)]
    assert own["flag"].tolist()[43:55] == ["gap"] * 12


@pytest.mark.slow
def test_python_has_the_same_figures_and_training_asks_for_hours(first_audit, tmp_path):
    city = pedtwin.load_city(reported()[:"2023"], ZONE)
    with pytest.raises(DataError, match=r"for training .* hourly or finer counts are needed"):
        pedtwin.train(city, "ewma")
    found = pedtwin.audit(city)
    for name in "counters", "growth", "counter_growth":
        ours = getattr(found, name).replace("", np.nan)
        pd.testing.assert_frame_equal(table(first_audit, name), ours, check_dtype=False)
    named = table(first_audit, "group_growth").query("group != 'all'")
    assert found.growth_of(["007", "c2", "c3"])["growth"].tolist() == named["growth"].tolist()
    with pytest.raises(ConfigError, match="Unknown counter 'c22'"):
        found.growth_of(["c22"])

    week = found.expand(SHORT["2023-07-03":"2023-07-09"].to_frame()).iloc[0]
    assert week[["sensor", "year", "days"]].tolist() == ["Lane", 2023, 7]
    assert week["average"] == pytest.approx(SHORT["2023"].mean(), rel=0.04)
    assert SHORT["2023-07-03":"2023-07-09"].mean() > week["high"]
    found.to_excel(tmp_path / "report.xlsx")
    assert "Growth" in openpyxl.load_workbook(tmp_path / "report.xlsx").sheetnames


@pytest.mark.slow
def test_the_command_expands_hours_or_one_days_total_and_writes_over_nothing(folder, capsys):
    short, out = folder.parent / "short.csv", folder.parent / "out.csv"
    command = ["expand", f"audit='{folder}'", f"counts='{short}'"]
    hours = by_hour(SHORT["2023-07-03":"2023-07-09"].to_frame())
    for text, days in (
        (hours.to_csv(date_format="%d/%m/%Y %H:%M"), 7),
        (f"date,sensor,count\n05/07/2023,Lane,{SHORT['2023-07-05']}\n", 1),
    ):
        short.write_text(text)
        assert main([*command, f"out='{out}'", "data.day_first=true"]) == 0
        row = pd.read_csv(out).iloc[0]
        assert list(row.index[:6]) == ["sensor", "year", "days", "average", "low", "high"]
        assert row["days"] == days and row["low"] < SHORT["2023"].mean() < row["high"]
    for option, cause in (
        (f"out='{short}'", "an input"),
        (f"out='{folder}/totals.csv'", "one of the audit's"),
        ("data.day_frist=true", "did you mean 'day_first'"),
        ("counts=absent.csv", "There is no file"),
    ):
        assert main([*command, option]) == 2
        assert cause in capsys.readouterr().err
    short.write_text("date,sensor,count\n2025-07-05,Lane,900\n")
    assert main(command) == 2 and "add their counts to the audit" in capsys.readouterr().err


@pytest.mark.slow
def test_the_workbook_holds_the_tables_with_text_as_text_and_native_charts(first_audit):
    book = openpyxl.load_workbook(first_audit / "figures.xlsx")
    rows = list(book["Years"].values)
    header = next(number for number, row in enumerate(rows) if row[0] == "Counter")
    assert "AASHTO" in " ".join(str(row[0]) for row in rows[:header])
    sheet = pd.DataFrame(rows[header + 1 :], columns=rows[header]).set_index(["Counter", "Period"])
    years = (
        table(first_audit, "totals").query("period.str.len() == 4").set_index(["sensor", "period"])
    )
    assert sheet["Daily average"].to_dict() == years["repaired"].to_dict()
    assert sheet["Grade"].to_dict() == years["grade"].to_dict()
    assert not [c for each in book for row in each.iter_rows() for c in row if c.data_type == "f"]
    with zipfile.ZipFile(first_audit / "figures.xlsx") as parts:
        charts = [parts.read(name).decode() for name in parts.namelist() if "charts/chart" in name]
    first = next(cell.row for cell in book["Growth"]["A"] if cell.value == 2022)
    assert len(charts) == 3 and f"Growth!$F${first}:$F${first + 1}" in charts[0]
    assert book["Growth"][f"F{first}"].value == 100


@pytest.mark.slow
def test_a_users_file_with_one_of_the_new_names_is_not_written_over(folder, capsys):
    manifest = json.loads((folder / "audit.json").read_text())
    del manifest["files"]
    (folder / "audit.json").write_text(json.dumps(manifest))
    for name in "counters.csv", "group_growth.csv", "counter_growth.csv", "figures.xlsx":
        (folder / name).unlink()
    (folder / "growth.csv").write_text("mine")
    audit(folder, status=2)
    assert "rename it" in capsys.readouterr().err and (folder / "growth.csv").read_text() == "mine"
    (folder / "growth.csv").unlink()
    audit(folder, "groups={all: [c2]}", status=2)
    audit(folder, "groups={}")
    assert set(table(folder, "group_growth")["group"]) == {"all"}
