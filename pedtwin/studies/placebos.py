"""Tests the evaluation itself, on detectors that are built to know nothing."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import torch
from scipy.signal import lfilter

from pedtwin.conformal.rules import AdaptiveConformal, GuardedConformal, SplitConformal, match_far
from pedtwin.data.city import City, Site
from pedtwin.data.datamodule import CityDataModule
from pedtwin.data.prepare import load_city
from pedtwin.data.stream import Stream
from pedtwin.detector import Ability, Deployment, Detector, Scores, State
from pedtwin.evaluation import skill
from pedtwin.evaluation.load import CleanFindings
from pedtwin.evaluation.plan import AttackPlan, plan_attacks
from pedtwin.evaluation.tasks import run_tasks
from pedtwin.findings.record import Record
from pedtwin.studies.boards import run_settings
from pedtwin.studies.runner import Seeds, StageRunner

# Any run of consecutive numbers varies them all, since their lengths share no factor.
_SOURCES = ("all", "total", "own", "coarse", "time")
_MEMORIES = (1, 6, 24, 96)
_RULES = (AdaptiveConformal, SplitConformal, GuardedConformal)
_COARSE_STEP = 20


class Placebo(Detector):
    """Smooths a hash of the counts, for its score and for each counter's evidence.

    Args:
        source: What is hashed with the time: `all` counts, their `total`, each counter's `own`,
            its own in `coarse` steps that a sham seldom crosses, or the `time` alone.
        memory: Hours over which the hashes are averaged.
        uneven: Be louder at some hours of the day, and at some counters.
    """

    abilities = frozenset({Ability.EVIDENCE})

    def __init__(self, site: Site, *, seed: int, source: str, memory: int, uneven: bool) -> None:
        super().__init__(site)
        self.source, self.kept, self.uneven = source, 1 - 1 / memory, uneven
        self.keys = np.random.default_rng(seed).uniform(1, 2, (3, site.n_sensors + 1))

    def initial_state(self, n_streams: int) -> State:
        return {"mean": torch.zeros(n_streams, 1, self.site.n_sensors + 1, dtype=torch.float64)}

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        counts, hour = stream.counts.double().numpy(), stream.time.numpy()[..., None] // 3600
        weights, salts, loudness = self.keys
        if self.source == "coarse":
            counts = counts // _COARSE_STEP
        # The last column makes the score, and the others the evidence.
        whole = (counts @ weights[:-1] if self.source != "total" else counts.sum(-1))[..., None]
        by_counter = self.source in ("own", "coarse")
        digits = np.concatenate([counts, whole], -1) if by_counter else whole
        if self.source == "time":
            digits = np.zeros_like(whole)
        noise = np.sin(digits * weights + hour * salts) * 1e6 % 1 - 0.5
        mean, last = lfilter([1], [1, -self.kept], noise, axis=1, zi=state["mean"].numpy())
        if self.uneven:
            mean = mean * loudness * (2 + np.sin(2 * np.pi * hour / 24))
        values = torch.from_numpy(mean)
        scores = Scores(values[..., -1], evidence=values[..., :-1].exp() * stream.mask)
        return scores, {"mean": torch.from_numpy(last)}


def placebos(runner: StageRunner) -> Seeds:
    """Give the evaluation detectors that know nothing, under one attack and the faults."""
    protocol = runner.protocol
    attack = ["attack.families.replay=null", "attack.families.ramp=null"]
    attack += ["attack.families.scale.factor=0.6", f"attack.onsets={protocol.onsets}"]
    settings = run_settings([*runner.data, *attack, "attack.fault_onsets=20"])
    with runner.in_process():
        city = load_city(settings.data)
        table = try_placebos(city, plan_attacks(city, settings.attack), range(protocol.placebos))
    runner.publish(runner.stage, table)
    return []


def try_placebos(city: City, plan: AttackPlan, numbers: Iterable[int]) -> pd.DataFrame:
    """Return a row for each placebo: how it is built, and its overall figures under `plan`."""
    data, rows = CityDataModule(city), []
    for number in numbers:
        source, memory = _SOURCES[number % len(_SOURCES)], _MEMORIES[number % len(_MEMORIES)]
        rule_class, uneven = _RULES[number % len(_RULES)], number % 7 < 3
        placebo = Placebo(city.site, seed=number, source=source, memory=memory, uneven=uneven)
        stream = Stream.concatenate(list(data.replay(city.splits.test.stop)))
        record = Record(stream, Deployment(placebo).feed(stream))
        calibration, test = (record.within(city, s) for s in (city.splits.calibration, plan.split))
        rule = match_far(rule_class(), calibration.judged, test.judged, plan.far)
        findings = CleanFindings.of(test, plan.load)
        episodes = run_tasks(placebo, data, plan, rule, test.judged, findings)[1]
        overall = {k: v for k, v in skill.estimates(episodes).items() if k.startswith("test/")}
        ranked = episodes[episodes["attack"].isin(skill.ranked_attacks(episodes))]
        rows.append(
            {"source": source, "memory": memory, "uneven": uneven, "rule": rule_class.__name__}
            | {k.removeprefix("test/"): v for k, v in skill.as_metrics(overall).items()}
            | {"missed": np.isinf(ranked["attributable_delay"]).mean()}
        )
    return pd.DataFrame(rows)
