"""A large lie that raises no hourly alarm still reaches the operator."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pedtwin
from attacks.whitebox.suite import Suite
from pedtwin.cli import main
from pedtwin.data.splits import Span
from pedtwin.monitor.model import Model
from pedtwin.threats import Episode
from tests.findings.towns import ZONE, town

pytestmark = pytest.mark.slow

HOURS, LIAR = 120, 2


def test_an_informed_attack_with_no_new_alarm_is_told_to_the_webhook(tmp_path, server, capsys):
    true = town(6, weeks=10, start="2024-04-01")
    city = pedtwin.load_city(true, ZONE, splits={"proportions": [6, 1, 2, 1]})
    run = pedtwin.train(city, "ewma", attack={"onsets": 0}, out=tmp_path / "run")
    first = len(true) - HOURS
    # The attacker knows the very threshold that the monitor will have.
    _, rule = Model(run.path, {}).state_at(int(true.index[first].timestamp()))
    onset = replace(run.onset(Episode(Span(first, len(true)), (LIAR,))), rule=rule)
    attack = Suite(steps=10, methods=["search"]).attack(onset).worst
    lied = true.copy()
    lied.iloc[first:] = attack.counts.numpy()
    assert attack.verified and attack.impact > 0.3

    def watch(grid, name):
        server.requests.clear()
        pedtwin.audit(pedtwin.load_city(true[:first], ZONE), out=tmp_path / name)
        grid.rename_axis("time").astype(int).to_csv(feed := tmp_path / f"{name}.csv")
        given = f"audit='{tmp_path / name}'", f"run='{run.path}'", f"counts='{feed}'"
        capsys.readouterr()
        assert main(["monitor", *given, f"webhook={server.url}"]) == 0
        hours = pd.DataFrame(map(json.loads, capsys.readouterr().out.splitlines()))
        messages = [json.loads(request.body) for request in server.requests]
        told = {m["finding"]["sensor"] for m in messages if m["event"] == "finding_opened"}
        return hours["alarm"].to_numpy()[-HOURS:], told

    server.answer = lambda request: ""
    (alarms, told), (clean_alarms, clean_told) = watch(lied, "lied"), watch(true, "clean")
    assert not np.any(alarms & ~clean_alarms)
    assert (told, clean_told) == ({f"c{LIAR}"}, set())
