import json

import numpy as np
import pandas as pd
import pytest

from pedtwin.auditing.repair import repair
from pedtwin.figures.history import History
from pedtwin.figures.steps import step_effects
from pedtwin.figures.totals import totals
from pedtwin.studies.audit import repairs as benchmark

ZONE = "Europe/Berlin"


def town(first="2023-01-01", last="2023-06-30", counters=6, seed=0, level=200):
    """Counters that share the weather, and each have days and spells of their own."""
    hours = pd.date_range(first, f"{last} 23:00", freq="h", tz=ZONE, unit="s")
    rng, day = np.random.default_rng(seed), pd.factorize(hours.date)[0]
    weather = rng.normal(0, 0.25, (day[-1] + 1, 1))
    own = rng.normal(0, 0.04, (day[-1] + 1, counters))
    own += rng.normal(0, 0.006, own.shape).cumsum(axis=0)
    peak = rng.uniform(9, 17, counters)
    shape = 0.05 + np.exp(-(((hours.hour.to_numpy()[:, None] - peak) / 4) ** 2))
    weekend = np.where(
        hours.day_of_week.to_numpy()[:, None] > 4, rng.uniform(0.4, 1.5, counters), 1
    )
    counts = rng.poisson(level * shape * weekend * np.exp(weather + own)[day]).astype("float32")
    return pd.DataFrame(counts, hours.tz_convert("UTC"), [f"c{i}" for i in range(counters)])


def found(*rows):
    """Findings from (sensor, kind, first local day, the day after the last, size)."""
    table = pd.DataFrame(rows, columns=["sensor", "kind", "start", "end", "size"])
    times = {k: pd.to_datetime(table[k]).dt.tz_localize(ZONE) for k in ("start", "end")}
    return table.assign(**{name: local.dt.tz_convert("UTC") for name, local in times.items()})


def during(grid, start, end):
    local = grid.index.tz_convert(ZONE).tz_localize(None)
    return (local >= start) & (local < end)


def by_day(grid, values):
    return pd.Series(np.asarray(values, float)).groupby(grid.index.tz_convert(ZONE).date).sum()


def flags_of(done, sensor, rows=slice(None)):
    return set(done.table().query("sensor == @sensor")["flag"].to_numpy()[rows])


def test_only_what_is_certain_is_replaced_and_near_the_truth():
    truth = town()
    grid, spans = truth.copy(), {}
    faults = [("c0", "gap", np.nan), ("c1", "gap", 0), ("c2", "stuck", 77), ("c3", "copy", 5)]
    rows = [("c4", "undercount", "2023-03-01", "2023-03-08", 0.5)]
    grid.loc[during(grid, *rows[0][2:4]), "c4"] //= 2
    for month, (sensor, kind, value) in enumerate(faults, 2):
        rows.append((sensor, kind, f"2023-0{month}-10", f"2023-0{month}-17", value))
        spans[sensor] = during(grid, *rows[-1][2:4])
        grid.loc[spans[sensor], sensor] = value
    done = repair(grid, ZONE, found(*rows))

    np.testing.assert_array_equal(done.raw, grid)
    untouched = ~done.replaced
    np.testing.assert_array_equal(done.counts[untouched], grid.to_numpy()[untouched])
    assert done.replaced.sum() == 4 * 168
    assert flags_of(done, "c4") == {"ok", "suspect"}
    for column, (sensor, kind, _) in enumerate(faults):
        hidden = truth[spans[sensor]]
        assert flags_of(done, sensor, spans[sensor]) == {kind}
        estimates = done.counts[spans[sensor], column]
        # The weather alone moves a day by 25%, which only the other counters can tell.
        assert abs(by_day(hidden, estimates) / by_day(hidden, hidden[sensor]) - 1).mean() < 0.07
        assert np.corrcoef(estimates, hidden[sensor])[0, 1] > 0.97


def test_a_confirmed_step_is_divided_out_and_another_fault_is_estimated():
    truth = town()
    grid, late = truth.copy(), during(truth, "2023-03-01", "2024")
    spell = during(grid, "2023-02-01", "2023-02-15")
    grid.loc[late, "c0"] *= 0.5
    grid.loc[spell, "c1"] = grid["c1"].clip(upper=20)
    findings = found(
        ("c0", "level", "2023-03-01", None, 0.5), ("c1", "cap", "2023-02-01", "2023-02-15", 0.3)
    )

    assert not repair(grid, ZONE, findings).replaced.any()
    done = repair(grid, ZONE, findings, confirmed=findings)
    np.testing.assert_array_equal(done.counts[:, 0], truth["c0"])
    assert done.counts[spell, 1].sum() == pytest.approx(truth.loc[spell, "c1"].sum(), rel=0.06)
    assert flags_of(done, "c0", late) == flags_of(done, "c1", spell) == {"confirmed"}


def test_a_blind_spell_a_clock_and_a_direction_are_undone_by_what_they_did():
    truth = town() * 4
    grid, rows = truth.copy(), np.flatnonzero(during(truth, "2023-02-01", "2023-03-01"))
    hour, shares = grid.index.tz_convert(ZONE).hour[rows], [0.25] * 12 + [0.75] * 12
    blind = rows[hour.isin([7, 8, 9])]
    grid.iloc[blind, 0] /= 4
    grid.iloc[rows, 1] = truth.iloc[rows - 2, 1].to_numpy()
    grid.iloc[rows, 2] *= np.take(shares, hour).astype("float32")
    findings = found(
        *(
            (f"c{i}", kind, "2023-02-01", "2023-03-01", size)
            for i, (kind, size) in enumerate([("blind", 0.25), ("clock", 1), ("direction", 0.6)])
        )
    ).assign(
        parameters=[
            json.dumps(p) for p in ({"hours": [7, 8, 9]}, {"lag": 2}, {"shares": shares * 2})
        ]
    )

    assert np.flatnonzero(repair(grid, ZONE, findings).flags[:, 0]).tolist() == blind.tolist()
    done = repair(grid, ZONE, findings, confirmed=findings)
    assert np.flatnonzero(done.replaced[:, 0]).tolist() == blind.tolist()
    # The last two hours were filed after the clock was set right, and are lost.
    done.counts[rows[-2:], 1] = truth.iloc[rows[-2:], 1]
    np.testing.assert_array_equal(done.counts, truth)


def test_an_hour_with_no_total_is_rebuilt_from_its_living_channel():
    truth = town() * 2
    grid, lost = truth.copy(), during(truth, "2023-02-01", "2023-02-15")
    channels = np.c_[truth["c0"], truth["c0"]] / 2
    grid.loc[lost, "c0"] = channels[lost, 1] = np.nan
    findings = found(
        *(("c0", kind, "2023-02-01", "2023-02-15", np.nan) for kind in ("direction", "gap"))
    )
    findings["parameters"] = [json.dumps({"shares": [0.5] * 48, "lost": [1]}), ""]
    for confirmed in None, findings[:1]:
        done = repair(grid, ZONE, findings, confirmed=confirmed, channels={0: channels})
        np.testing.assert_array_equal(done.counts, truth)
        assert done.replaced.sum() == lost.sum()


def test_an_hour_is_corrected_once_but_for_a_fault_within_a_break():
    truth = town() * 8
    grid = truth.copy()
    grid.loc[during(grid, "2023-02", "2023-05"), ["c0", "c1"]] /= 2
    grid.loc[during(grid, "2023-03", "2023-04"), ["c0", "c1"]] /= 2
    grid.loc[during(grid, "2023-05", "2024"), "c0"] /= 8
    findings = found(
        ("c0", "level", "2023-02-01", "2023-05-01", 0.5),
        ("c0", "level", "2023-05-01", None, 0.25),
        ("c0", "undercount", "2023-03-01", "2023-04-01", 0.5),
        ("c1", "undercount", "2023-03-01", "2023-04-01", 0.25),
        *[("c1", "undercount", "2023-02-01", "2023-05-01", 0.5)] * 2,
        ("c2", "level", "2030-01-01", None, 0.5),
    ).assign(parameters=['{"is_break": true}'] * 2 + [""] * 5)

    assert flags_of(repair(grid, ZONE, findings[:2]), "c0") == {"ok", "suspect"}
    np.testing.assert_array_equal(repair(grid, ZONE, findings[:2]).counts, grid)
    np.testing.assert_array_equal(repair(grid, ZONE, findings, confirmed=findings).counts, truth)


@pytest.mark.parametrize("parameters", ["", '{"is_break": true}'])
def test_the_narrower_of_two_verdicts_has_its_hours(parameters):
    truth = town() * 2
    grid, sound = truth.copy(), during(truth, "2023-04-04", "2023-04-09")
    grid.loc[during(grid, "2023-03", "2024") & ~sound, "c0"] /= 2
    grid.loc[sound, "c1"] /= 2
    long, short = ("level", "2023-03-01", None), ("undercount", "2023-04-04", "2023-04-09")
    confirmed = found(("c0", *long, 0.5), ("c1", *short, 0.5)).assign(parameters=[parameters, ""])
    dismissed = found(("c0", *short, 2), ("c1", *long, 0.9))
    done = repair(grid, ZONE, confirmed, confirmed=confirmed, dismissed=dismissed)
    np.testing.assert_array_equal(done.counts, truth)
    assert flags_of(done, "c0", sound) == {"ok"}


def test_strays_are_left_empty_and_so_is_all_before_the_first_true_count():
    grid = town()
    before = during(grid, "2023", "2023-02-10")
    grid.loc[before, "c0"] = np.nan
    grid.iloc[[30, 50], 0] = 3
    done = repair(grid, ZONE, found(("c0", "stray", "2023-01-02", "2023-01-04", np.nan)))
    assert flags_of(done, "c0", before) == {"absent"}
    assert (np.isnan(done.counts[:, 0]) == before).all()


@pytest.mark.parametrize(
    ("outage", "halved_days"), [(("2023-04", "2023-05"), 122), (("2023-06", "2023-07"), 92)]
)
def test_an_outage_is_divided_with_a_fault_only_if_it_was_filled_at_its_level(outage, halved_days):
    truth = town("2022-01-01", "2023-12-31", counters=3) * 0 + 100
    grid = truth.copy()
    grid.loc[during(grid, "2023-03", "2023-07"), "c0"] = 50
    grid.loc[during(grid, *outage), "c0"] = np.nan
    findings = found(("c0", "undercount", "2023-03-01", "2023-07-01", 0.5))
    (step,) = step_effects(
        History(repair(grid, ZONE, findings), findings, truth.to_numpy())
    ).itertuples()
    assert step.change == pytest.approx(-0.5 * halved_days / 365, abs=0.002)
    assert step.change_without == pytest.approx(0, abs=0.002)


def test_nothing_is_invented_before_a_counter_exists_or_long_after_it_ends():
    grid = town()
    unborn, retired, down = (
        during(grid, *days)
        for days in (("2023", "2023-02-10"), ("2023-03", "2024"), ("2023-06-20", "2024"))
    )
    grid.loc[unborn, "c0"] = grid.loc[retired, "c1"] = grid.loc[down, "c2"] = np.nan
    grid["c3"] = np.nan
    grid.loc[grid.index.tz_convert(ZONE).hour < 6, "c4"] = np.nan
    done = repair(grid, ZONE, found())

    assert done.replaced.sum(axis=0).tolist() == [0, 0, down.sum(), 0, 0, 0]
    assert flags_of(done, "c0", unborn) == flags_of(done, "c3") == {"absent"}
    days = totals(History(done)).query("period == '2023'").set_index("sensor")["days"]
    assert days.to_dict() == {"c0": 141, "c1": 59, "c2": 181, "c4": 181, "c5": 181}


def test_a_trickle_before_an_outage_does_not_set_its_level():
    truth = town()
    grid, dead = truth.copy(), during(truth, "2023-03-08", "2023-05")
    grid.loc[during(grid, "2023-03-01", "2023-03-08"), "c0"] //= 50
    grid.loc[dead, "c0"] = 0
    done = repair(grid, ZONE, found(("c0", "gap", "2023-03-08", "2023-05-01", 0)))
    assert done.counts[dead, 0].sum() == pytest.approx(truth.loc[dead, "c0"].sum(), rel=0.08)


@pytest.mark.parametrize("counters", [1, 6])
def test_a_quiet_path_keeps_its_total_when_every_counter_is_down(counters):
    truth = town(counters=counters, level=0.8)
    hidden = during(truth, "2023-03", "2023-04")
    done = repair(truth.mask(np.c_[hidden] & truth.notna()), ZONE, found())
    assert (done.counts % 1 == 0).all()
    assert done.counts[hidden].sum() == pytest.approx(truth[hidden].sum().sum(), rel=0.2)


def test_totals_are_the_means_of_the_cleaned_local_days():
    grid = town("2022-09-15", "2023-04-10").iloc[5:]
    grid.loc[during(grid, "2022-12-20", "2023-01-11"), "c0"] = np.nan
    done = repair(grid, ZONE, found())
    table, cleaned = totals(History(done)).set_index(["sensor", "period"]), done.table()
    cleaned["day"] = cleaned["time"].dt.tz_convert(ZONE).dt.strftime("%Y-%m-%d")
    cleaned = cleaned[cleaned["day"] > "2022-09-15"]  # the first day is not whole

    assert len(table) == 6 * (2 + 8)
    for width in (4, 7):
        for key, own in cleaned.groupby(["sensor", cleaned["day"].str[:width]]):
            row, days = table.loc[key], own["day"].nunique()
            assert row["days"] == days
            assert row["repaired"] == pytest.approx(own["repaired"].sum() / days, abs=0.006)
            assert row["raw"] == pytest.approx(own["raw"].mean() * len(own) / days, abs=0.006)
            assert row["estimated"] == pytest.approx((own["flag"] == "gap").mean(), abs=1e-4)
            assert (row["low"] < row["repaired"] < row["high"]) == (row["estimated"] > 0)


def test_a_step_changes_the_comparison_of_two_years_by_what_arithmetic_says():
    grid = town("2021-01-01", "2024-12-31", counters=2) * 0 + 10
    grid.loc[during(grid, "2022-07-01", "2025"), "c0"] = 6
    findings = found(("c0", "level", "2022-07-01", None, 0.6))
    table = (
        step_effects(History(repair(grid, ZONE, findings), findings)).set_index("year").sort_index()
    )

    middle = (181 * 10 + 184 * 6) / 365
    assert table.index.tolist() == [2022, 2023]
    assert table["change"].tolist() == pytest.approx([middle / 10 - 1, 6 / middle - 1], abs=2e-4)
    network = [(middle + 10) / 20 - 1, 16 / (middle + 10) - 1]
    assert table["network"].tolist() == pytest.approx(network, abs=2e-4)
    assert abs(table[["change_without", "network_without"]].to_numpy()).max() < 1e-4


@pytest.mark.slow
def test_repairs_beat_their_rivals_and_intervals_cover():
    rows = benchmark.trials(town(last="2023-12-31", counters=20), ZONE, 60)
    table = benchmark.summary(rows, []).set_index(["hidden", "method"])
    for hidden in ("week", "month"):
        errors = table.loc[hidden, "daily_mean"]
        assert errors["repair"] < errors["city_factor"] < 0.06
        assert errors["random_day"] > 0.25
        assert 0.8 < table.loc[(hidden, "repair"), "coverage"] < 1
