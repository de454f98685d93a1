"""The stage that sets the hardened twin's certificates against attacks."""

import time
from collections.abc import Iterator, Mapping

import pandas as pd

from pedtwin._core.registry import ADVERSARIES
from pedtwin.data.prepare import load_city
from pedtwin.engine.folder import RunFolder
from pedtwin.engine.run import Run, shared_run
from pedtwin.evaluation.plan import plan_attacks
from pedtwin.studies.boards import (
    HARDENED,
    WITHOUT_FLOWS,
    other_cities_options,
    run_settings,
    trained_run,
)
from pedtwin.studies.certificate import bounds, scenarios
from pedtwin.studies.runner import Seeds, StageRunner
from pedtwin.threats import AttackSettings, Onset

_ASSURANCE_ONSETS = 100
_SCENARIO_ONSETS = 4


def certificate(runner: StageRunner) -> Seeds:
    """Attack in week-long episodes, and publish the bounds, their curves and their use."""
    protocol, run = runner.protocol, shared_run(trained_run(runner, HARDENED))
    usual = run_settings([*runner.data, *protocol.training]).attack
    attack = usual.model_copy(update={"onsets": protocol.certificate_onsets})
    with runner.in_process():
        runner.publish("certificate_curves", bounds.curves(run.city, attack))
        runner.publish("assurance", _assurance(runner, run, usual))
        runner.publish("certificate", pd.DataFrame(_attacks(run, attack, protocol.damage_onsets)))
        if len(run.city.splits.test) >= scenarios.HORIZON:
            runner.publish("enemies", _run_scenarios(run, usual, scenarios.SCENARIOS))
    return [runner.seed]


def creep(runner: StageRunner) -> Seeds:
    """What the check for creep names, and what it costs in the leaderboard's faults."""
    protocol, seed = runner.protocol, runner.seed
    plain, checked = trained_run(runner, HARDENED), runner.folder
    usual = RunFolder(plain).read_settings().attack
    model = f"model={HARDENED}", WITHOUT_FLOWS, "model.creep_check=true", f"seed={seed}"
    faults = "attack=faults", f"attack.onsets={min(usual.fault_onsets, usual.onsets)}"
    options = [*model, *runner.data, *faults, *protocol.training, f"out='{checked}'"]
    runner.run_side_by_side({checked: ["train", *options]})
    with runner.in_process():
        tables = [
            _run_scenarios(run, usual, scenarios.CREEPS).assign(
                creep_check=check, found=run.metrics.get("test/found")
            )
            for check, run in ((False, shared_run(plain)), (True, shared_run(checked)))
        ]
    runner.publish(runner.stage, pd.concat(tables))
    return [seed]


def _run_scenarios(
    run: Run, attack: AttackSettings, chosen: Mapping[str, scenarios.Scenario]
) -> pd.DataFrame:
    long = attack.model_copy(update={"onsets": _SCENARIO_ONSETS, "horizon": scenarios.HORIZON})
    return scenarios.run_scenarios([onset for _, onset in _onsets(run, long)], chosen)


def _onsets(run: Run, attack: AttackSettings) -> Iterator[tuple[int, Onset]]:
    episodes = enumerate(plan_attacks(run.city, attack).episodes)
    for index, episode in sorted(episodes, key=lambda pair: pair[1].span.start):
        yield index, run.onset(episode)


def _attacks(run: Run, attack: AttackSettings, whole: int) -> Iterator[dict[str, float]]:
    """Yield each episode's figures. Only the first `whole` also meet the attacks on the alarms."""
    suite = ADVERSARIES.load("whitebox")(**attack.adversaries["whitebox"] or {})
    for index, onset in _onsets(run, attack):
        start = time.process_time()
        bound = onset.certificate()
        assert bound
        certified = {"certified_damage": bound.damage, "certified_net_damage": bound.net_damage}
        middle = time.process_time()
        found = suite.measure(onset) if index < whole else suite.measure_unnamed(onset)
        seconds = {"certificate_seconds": middle - start, "seconds": time.process_time() - middle}
        yield {"episode": index, **certified, **found, **seconds}


def _assurance(runner: StageRunner, run: Run, attack: AttackSettings) -> pd.DataFrame:
    cities = {run.city.site.name: run.city}
    if runner.settings.cities:
        for options in other_cities_options(runner).values():
            city = load_city(run_settings(options).data)
            cities[city.site.name] = city
    rows = []
    for name, city in cities.items():
        # As large a share of the counters as five are in the study's own city.
        kappa = max(round(attack.kappa * city.site.n_sensors / run.city.site.n_sensors), 1)
        weeks = attack.model_copy(
            update={"onsets": _ASSURANCE_ONSETS, "kappa": kappa, "horizon": 168}
        )
        rows.append({"city": name, "kappa": kappa, **bounds.assurance(city, weeks)})
    return pd.DataFrame(rows)
