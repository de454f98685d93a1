import contextlib
import copy
import functools
import io
import json
import sqlite3

import pandas as pd
import pytest

from pedtwin.engine.overrides import compose
from pedtwin.monitor.command import monitor
from tests.support import run_train, write_town

IDS = ("a", "b", "=1+1", "x'); DROP TABLE hours;--", '<img src=x onerror="document.title=1">')
QUICK = ("attack.onsets=0", "data.splits.proportions=[5,1,1.3,0.7]")
MODELS = {
    "hardened_twin": ("model.street_flows=false", "model.fit_steps=60", "model.seasonal_weeks=2"),
    "ewma": (),
}
VERSION_1 = """DROP TABLE series; DROP TABLE tables; DROP TABLE findings; DROP TABLE verdicts;
    DROP TABLE site_log; DROP TABLE years; DROP TABLE changes;
    DELETE FROM facts WHERE name NOT IN ('name', 'run', 'city', 'first_hour', 'next_hour', 'rule',
        'feed_end', 'unknown');
    PRAGMA user_version = 1"""


@functools.cache
def _defaults():
    return compose("monitor")


class Town:
    """A trained run, the rows of its test split, and a monitor's files."""

    ids = IDS

    def __init__(self, run, rows, folder):
        self.run, self.rows, self.folder = run, rows.copy(), folder
        self.hours = sorted(set(rows["time"]))
        self.feed, self.state = folder / "feed.csv", folder / "city.db"
        self.base = copy.deepcopy(_defaults()) | {"run": str(run), "state": str(self.state)}

    def between(self, first, stop):
        return self.rows[self.rows["time"].isin(self.hours[first:stop])]

    def config(self, rows=None, **options):
        if rows is not None:
            rows.to_csv(self.feed, index=False)
        return self.base | {"counts": self.feed} | options

    def watch(self, rows=None, **options):
        with contextlib.redirect_stdout(io.StringIO()) as out:
            monitor(self.config(rows, **options))
        return [json.loads(line) for line in out.getvalue().splitlines()]

    def stored(self, query, state=None):
        with contextlib.closing(sqlite3.connect(state or self.state)) as connection:
            return connection.execute(query).fetchall()

    def history(self, state=None):
        tables = "hours", "readings", "incidents", "detector", "facts WHERE name != 'name'"
        return [self.stored(f"SELECT * FROM {table} ORDER BY 1, 2", state) for table in tables]


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """In the test split, one counter is out for 30 hours and later another counts a fifth."""
    folder = tmp_path_factory.mktemp("town")
    options = write_town(folder, IDS, names=[f"Street {letter}" for letter in "ABCDE"])
    rows = pd.read_csv(folder / "counts.csv")
    left = (len(rows) - 1 - rows.index) // 5
    rows.loc[(rows["sensor"] == "b") & (left >= 60) & (left < 90), "count"] = 0
    rows.loc[(rows["sensor"] == IDS[4]) & (left < 20), "count"] //= 5
    rows.to_csv(folder / "counts.csv", index=False)
    done = set()

    def train(model):
        if model not in done:
            run_train(folder / model, f"model={model}", *MODELS[model], *options, base=QUICK)
            done.add(model)
        return folder / model, rows.tail(5 * len(pd.read_csv(folder / model / "scores.csv")))

    return train


@pytest.fixture
def town(trained, tmp_path):
    return Town(*trained("ewma"), tmp_path)


@pytest.fixture
def hardened(trained, tmp_path):
    return Town(*trained("hardened_twin"), tmp_path)
