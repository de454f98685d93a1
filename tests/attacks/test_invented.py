"""Creeping, made-up and unseen lies, on a city whose counts make each answer plain."""

from dataclasses import replace

import numpy as np
import pytest

import pedtwin
from attacks.invented import Invented
from attacks.parametric import Creep, Scale
from attacks.unseen import Bent, Damped, Smeared, Spliced
from pedtwin.cli import main
from pedtwin.data.splits import Span
from pedtwin.errors import ConfigError
from pedtwin.threats import Episode

START = 55 * 168
EPISODE = Episode(Span(START, START + 168), (0,))
DAY = 1e6 * (2 + np.sin(np.arange(168) * np.pi / 12))  # so large that Poisson noise is 0.1%


@pytest.fixture
def town(city):
    """Counters 0 and 3 share their ups and downs. In the episode, all count half."""
    moves = np.random.default_rng(0).lognormal(0, 0.1, (56 * 168, 7))
    moves[:, 3] = moves[:, 0]
    counts = np.tile(DAY, 56)[:, None] * moves
    counts[START:] /= 2
    return replace(city, counts=counts)


def lie(attack, town):
    return attack.falsify(town, EPISODE)[:, 0]


def weeks_of(town):
    return town.counts[:, 0].reshape(56, 168)


def test_a_creep_reaches_its_factor_and_stays(town):
    factors = lie(Creep(factor=0.7, days=5), town) / weeks_of(town)[55]
    np.testing.assert_allclose(factors[[0, 60, 120, 167]], [1, 0.85, 0.7, 0.7])


def test_each_source_of_made_up_counts(town):
    weeks = weeks_of(town)
    level = weeks[52:55].mean() / weeks[:3].mean()
    wanted = {"weeks": weeks[52:55].mean(axis=0), "peer": weeks[55], "year": weeks[3] * level}
    for source, expected in wanted.items():
        made = lie(Invented(source=source), town)
        np.testing.assert_allclose(made, expected, rtol=0.01)
        assert np.mean(made == expected.round()) < 0.05


def test_a_made_up_forecast_has_the_counters_own_noise(town):
    noise = np.log(lie(Invented(source="forecast"), town) / weeks_of(town)[52:55].mean(axis=0))
    assert (noise.mean(), noise.std()) == pytest.approx((0, 0.1), abs=0.025)


@pytest.mark.parametrize("source", ["weeks", "forecast", "peer", "year"])
def test_made_up_counts_never_read_the_truth_that_they_replace(town, source):
    before = lie(Invented(source=source), town)
    town.counts[START:, 0] = 7
    np.testing.assert_array_equal(lie(Invented(source=source), town), before)


def test_recent_weeks_stand_in_for_a_year_that_is_missing(town):
    town.counts[: 10 * 168] = np.nan
    made = lie(Invented(source="year"), town)
    np.testing.assert_allclose(made, weeks_of(town)[52:55].mean(axis=0), rtol=0.01)


def test_the_unseen_families(town):
    weeks, true = weeks_of(town), weeks_of(town)[55]
    sources = (lie(Spliced(), town) == weeks[49:55]).sum(axis=1)
    assert (sources.sum(), sources.min() > 10) == (168, True)
    np.testing.assert_allclose(lie(Damped(), town), (true + weeks[51:55].mean(axis=0)) / 2)
    np.testing.assert_allclose(lie(Smeared(), town)[1:], np.convolve(true, [0.7, 0.3], "valid"))
    assert np.polyfit(np.log(true), np.log(lie(Bent(), town)), 1)[0] == pytest.approx(0.8)


class Tenth(Scale):
    def __init__(self):
        super().__init__(factor=0.1)


@pytest.mark.slow
def test_train_takes_an_attacks_class_or_instance(city, tmp_path):
    few = {"onsets": 2, "horizon": 24}
    named = pedtwin.train(city, "pca", attack=few | {"families": {"scale": {"factor": [0.1, 3]}}})
    own = pedtwin.train(city, "pca", attack=few | {"own": [Tenth, Scale(factor=3)]}, out=tmp_path)
    for key in "attack/scale_0.1/vus_pr", "attack/scale_3/vus_pr":
        assert own.metrics[key] == pytest.approx(named.metrics[key])
    assert main(["evaluate", f"run='{tmp_path}'", f"out='{tmp_path / 'again'}'"]) == 0
    assert "scale_3" not in set(pedtwin.open_run(tmp_path / "again").episodes["attack"])


@pytest.mark.parametrize(
    ("attack", "message"),
    [
        (Scale, "'Scale.factor' is required"),
        (Scale(factor=0.6), "Two attacks are named 'scale_0.6'"),
        ([Tenth, 3], "Bad option attack=3"),
    ],
)
def test_a_bad_attack_is_refused(city, attack, message):
    with pytest.raises(ConfigError, match=message):
        pedtwin.train(city, "pca", attack=attack)
