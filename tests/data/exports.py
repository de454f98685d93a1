"""Makes and reads small exports, for the tests of the readers."""

import re
import shlex

import numpy as np
import pandas as pd
from hydra.core.override_parser.overrides_parser import OverridesParser

from pedtwin._core.console import collect_notes
from pedtwin.data import read_counts

ZONE = "Europe/Berlin"


def street(hours, counters, seed=0, start="2024-05-13", step="h"):
    """Return honest counts, by time and counter, which all follow the time of day."""
    rng, times = np.random.default_rng(seed), pd.date_range(start, periods=hours, freq=step)
    shape = 1.1 - np.cos(2 * np.pi * (times.hour.to_numpy() - 3) / 24)
    means = np.outer(shape, rng.uniform(20, 200, len(counters)))
    return pd.DataFrame(rng.poisson(means), times.rename("time"), list(counters))


def long(wide):
    return wide.rename_axis(columns="sensor").stack().reset_index(name="count")


class Result:
    """What reading gave. `counts` is by local time and counter."""

    def __init__(self, path, zone=ZONE, **options):
        with collect_notes() as notes:
            self.rows = read_counts(path, zone, **options)
        self.notes, self.account = "\n".join(notes), self.rows.attrs["account"]
        self.rows["time"] = self.rows["time"].dt.tz_convert(zone).dt.tz_localize(None)
        self.totals = self.rows.groupby("sensor")["count"].sum().to_dict()
        left_out = sum(self.account["left_out"].values())
        assert self.account["read"] == self.rows["count"].sum() + left_out

    def equals(self, wide):
        """Say whether these are the counts of `wide`, each at its own hour."""
        found, wanted = (
            sorted(map(tuple, rows[["time", "sensor", "count"]].to_numpy()))
            for rows in (self.rows, long(wide.rename_axis("time")).dropna())
        )
        assert found == wanted
        return True


def read(folder, *tables, **options):
    """Save `tables`, which are text or frames, as files of a new folder, and read that."""
    folder = folder / str(len(list(folder.iterdir())))
    folder.mkdir()
    for number, table in enumerate(tables):
        text = table if isinstance(table, str) else table.to_csv(index=table.index.name is not None)
        (folder / f"{number}.csv").write_text(text, encoding="utf-8")
    return Result(folder, **options)


def offers(message):
    """Return the options of each remedy that an error has tried, with the total that it claims."""
    tried = re.findall(r'; ("?data\.[^;]*?) gives ([\d,]+) at', message)
    return [
        (pasted(f" {text}", "data.", text.count("data.")), int(total.replace(",", "")))
        for text, total in tried
    ]


def pasted(message, first, number=1):
    """Return the options that a shell and Hydra make of a message, from the word `first` on."""
    start = message.index(first)
    lexer = shlex.shlex(message[start - (message[start - 1] == '"') :], posix=True)
    lexer.whitespace_split = True
    words = [lexer.get_token().rstrip(",") for _ in range(number)]
    options = {}
    for override in OverridesParser.create().parse_overrides(words):
        _, *path, name = override.key_or_group.split(".")
        (options.setdefault(path[0], {}) if path else options)[name] = override.value()
    return options
