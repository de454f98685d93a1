"""The stage that sets the hardened twin's certificates against attacks."""

import time
from collections.abc import Iterator

import pandas as pd
import torch

from pedtwin._core.options import parse
from pedtwin._core.registry import ADVERSARIES
from pedtwin.data.prepare import load_city
from pedtwin.engine.folder import RunFolder
from pedtwin.engine.overrides import compose
from pedtwin.engine.run import Run, shared_run
from pedtwin.engine.settings import RunSettings
from pedtwin.evaluation.plan import plan_attacks
from pedtwin.studies.bench import Bench, Seeds
from pedtwin.studies.boards import (
    HARDENED,
    WITHOUT_FLOWS,
    other_cities_options,
    run_folder,
    trained,
)
from pedtwin.studies.certificate import bounds, enemies
from pedtwin.threats import AttackSettings, Onset

_PROMISES = 100  # episodes
_ENEMY_ONSETS = 4


def certificate(bench: Bench) -> Seeds:
    """Attack in week-long episodes, and publish the bounds, their curves and their use."""
    protocol, seed = bench.protocol, bench.protocol.seeds[0]
    run = shared_run(trained(run_folder(bench, HARDENED, seed)))
    usual = parse(RunSettings, compose("train", [*bench.data, *protocol.training])).attack
    attack = usual.model_copy(update={"onsets": protocol.certificate_onsets})
    torch.set_num_threads(1)
    with bench.noting([["study", f"protocol={protocol.name}", "stages=[certificate]"]]):
        bench.publish("certificate_curves", bounds.curves(run.city, attack))
        bench.publish("assurance", _assurance(bench, run, usual))
        bench.publish("certificate", pd.DataFrame(_attacks(run, attack, protocol.damage_onsets)))
        if len(run.city.splits.test) >= enemies.HORIZON:
            bench.publish("enemies", _meet(run, usual, enemies.ENEMIES))
    return [seed]


def creep(bench: Bench) -> Seeds:
    """What the check for creep names, and what it costs in the leaderboard's faults."""
    protocol, seed = bench.protocol, bench.protocol.seeds[0]
    plain, checked = trained(run_folder(bench, HARDENED, seed)), bench.out / bench.stage
    usual = RunFolder(plain).read_settings().attack
    model = f"model={HARDENED}", WITHOUT_FLOWS, "model.creep_check=true", f"seed={seed}"
    faults = "attack=faults", f"attack.onsets={min(usual.fault_onsets, usual.onsets)}"
    options = [*model, *bench.data, *faults, *protocol.training, f"out='{checked}'"]
    bench.run_side_by_side({checked: ["train", *options]})
    torch.set_num_threads(1)
    with bench.noting([["study", f"protocol={protocol.name}", "stages=[creep]"]]):
        tables = [
            _meet(run, usual, enemies.CREEPS).assign(
                creep_check=check, found=run.metrics.get("test/found")
            )
            for check, run in ((False, shared_run(plain)), (True, shared_run(checked)))
        ]
    bench.publish(bench.stage, pd.concat(tables))
    return [seed]


def _meet(run: Run, attack: AttackSettings, chosen: enemies.Enemies) -> pd.DataFrame:
    long = attack.model_copy(update={"onsets": _ENEMY_ONSETS, "horizon": enemies.HORIZON})
    return enemies.meet_enemies([onset for _, onset in _onsets(run, long)], chosen)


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


def _assurance(bench: Bench, run: Run, attack: AttackSettings) -> pd.DataFrame:
    cities = {run.city.site.name: run.city}
    for options in other_cities_options(bench).values() if bench.settings.cities else ():
        city = load_city(parse(RunSettings, compose("train", options)).data)
        cities[city.site.name] = city
    rows = []
    for name, city in cities.items():
        # As large a share of the counters as five are in the study's own city.
        kappa = max(round(attack.kappa * city.site.n_sensors / run.city.site.n_sensors), 1)
        weeks = attack.model_copy(update={"onsets": _PROMISES, "kappa": kappa, "horizon": 168})
        rows.append({"city": name, "kappa": kappa, **bounds.assurance(city, weeks)})
    return pd.DataFrame(rows)
