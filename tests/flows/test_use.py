"""`run.flows`, `run.place` and their commands, in a city whose true flows are known."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import pedtwin
from pedtwin.cli import main
from pedtwin.data.splits import Span
from pedtwin.errors import ConfigError, DataError
from pedtwin.studies.flows.placing import try_placements
from pedtwin.studies.flows.withholding import OURS, Trial, against_true_flows, lend, withhold
from pedtwin.studies.published import Published
from tests.support import built
from tools.manual import flow_tables as report

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    city = pedtwin.demo_city(blocks=6, counters=20, weeks=10)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pedtwin.report.plots.draw_all", lambda *_: {})
        patch.setattr("pedtwin.report.run_page.render", lambda *_: "")
        return pedtwin.train(city, "ewma", attack={"onsets": 0}, out=tmp_path_factory.mktemp("run"))


def true_hours(city):
    flows = city.true_flows[:, 0::2] + city.true_flows[:, 1::2]
    return pd.DataFrame(flows, city.times(Span(0, len(flows))).tz_convert(city.site.timezone))


def test_flows_are_the_counts_where_there_are_some_and_follow_the_truth_elsewhere(run):
    table, city = run.flows(), run.city
    truth, own = true_hours(city).iloc[city.splits.test.rows].mean(), city.site.streets
    assert (len(table), table.crs.to_epsg()) == (len(truth), 4326)
    np.testing.assert_allclose(
        table.to_crs(city.site.graph.crs).length, city.site.graph.lengths, 1e-4
    )
    np.testing.assert_allclose(table["flow"][own], 0.98 * truth[own], rtol=0.06)
    assert table.index[table["distance_m"] == 0].tolist() == sorted(own)
    others = table.drop(index=own)
    assert others["flow"].corr(truth, method="spearman") > 0.5
    assert ((others["low"] < others["flow"]) & (others["flow"] < others["high"])).all()


def test_a_bare_day_is_that_whole_local_day(run):
    day = true_hours(run.city).loc["2023-02-08"]
    own = run.city.site.streets
    for ends in ("2023-02-08", "2023-02-08"), (day.index[0], day.index[-1] + pd.Timedelta("1h")):
        table = run.flows(*ends).iloc[own].query("counted == 1")
        np.testing.assert_allclose(table["flow"], 0.98 * day.mean()[table.index], rtol=0.02)


def test_a_short_count_settles_its_street(run):
    before, hours = run.flows(), true_hours(run.city)
    truth = hours.iloc[run.city.splits.test.rows].mean()
    street = (truth - before["flow"]).idxmax()
    middle = before.to_crs(run.city.site.graph.crs).interpolate(0.5, True).to_crs(4326)[street]
    places = pd.DataFrame({"sensor": ["S01"], "latitude": middle.y, "longitude": middle.x})
    week = hours.loc["2023-02-06":"2023-02-12", [street]].set_axis(["S01"], axis=1)
    after = run.flows(short_counts=week, short_sensors=places).loc[street]
    assert abs(after["flow"] - truth[street]) < 0.3 * (truth - before["flow"])[street]
    assert (after["distance_m"], after["counted"]) == (0, 0)
    assert after["low"] < after["flow"] < after["high"] < 2 * after["low"]
    with pytest.raises(DataError, match="short counts of S01 have no one position"):
        run.flows(short_counts=week, short_sensors=places.assign(latitude=20.0))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda run: run.flows("2030-01-01", "2030-01-02"), DataError, "from 2023-01-0"),
        (lambda run: run.flows("soon"), ConfigError, "Bad start 'soon'"),
        (lambda run: run.flows(end="2023-01-05"), ConfigError, "not after the start"),
        (lambda run: run.flows(short_counts="absent.csv"), DataError, "no file absent.csv"),
        (lambda run: run.place(0), ConfigError, "Bad budget 0"),
        (lambda run: run.place(objective="hiden"), ConfigError, "did you mean 'hidden'"),
    ],
)
def test_a_bad_request_is_explained(run, call, error, message):
    with pytest.raises(error, match=message):
        call(run)


@pytest.mark.usefixtures("rendered")
def test_the_commands_write_what_python_returns(run, tmp_path, capsys):
    source = f"run='{run.path}'"
    assert main(["flows", source, f"out='{tmp_path / 'flows.gpkg'}'"]) == 0
    np.testing.assert_allclose(gpd.read_file(tmp_path / "flows.gpkg")["high"], run.flows()["high"])
    files = f"out='{tmp_path / 'new.geojson'}'", f"map='{tmp_path / 'map.png'}'"
    assert main(["place", source, "budget=3", "objective=hidden", *files]) == 0
    streets = gpd.read_file(tmp_path / "new.geojson")["street"].tolist()
    assert streets == run.place(3, "hidden")["street"].tolist()
    assert not set(streets) & set(run.city.site.streets)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    assert main(["flows", source, "out=flows.shp"]) == 2
    assert ".gpkg or .geojson" in capsys.readouterr().err


def test_the_hardened_twins_levels_are_nearer_the_truth_than_the_papers(run):
    city, errors = run.city, []
    truth = true_hours(city).iloc[city.splits.train.rows].mean().drop(city.site.streets)
    flows = built("hardened_twin", city).streets
    for fit in flows.twin.fit_statistics, flows.fit:
        fit(city.training_streams())
        errors.append(
            abs(2 * flows.twin.network.levels.segment_mean[2 * truth.index].numpy() - truth)
        )
    assert errors[1].mean() < 0.9 * errors[0].mean()


def test_the_measures_tell_the_estimate_from_its_control_and_fill_their_tables(run, tmp_path):
    city = run.city
    trial = Trial(city, run._counted, Span(city.splits.test.start, city.splits.test.start + 24))
    twins = {"twin": (built("twin", city), True)}
    table = pd.concat([withhold(trial, {}), lend(trial), against_true_flows(trial, twins)])
    errors = table.groupby(["scheme", "method"])["mae"].mean()
    assert errors["simulated"][OURS] < 0.9 * errors["simulated"].filter(like="control").item()
    assert errors["a week's count"][OURS] < 0.6 * errors["in turn"][OURS]
    for scheme in "in turn", "folds", "blocks":
        streets = table.query("scheme == @scheme and method == @OURS")["street"]
        assert sorted(streets) == sorted(trial.truth.columns), scheme

    table.to_csv(tmp_path / "flows.csv")
    published = Published(tmp_path)
    assert f"| {errors['folds'][OURS]:.0f} (" in report.FLOW_TABLES["flows"](published)

    placed = try_placements(trial.predictors, true_hours(city)[:96], 10, 2, busy_first=True)
    by_choice = placed.pivot(index=["objective", "draw"], columns="choice", values="error")
    assert set(by_choice.index.unique("objective")) == {"flows", "hidden"}
    assert (by_choice[["proposed", "betweenness", "random", "none"]] > 0).all(axis=None)
