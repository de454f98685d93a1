"""The detector of balances, against closed forms and a network whose laws are known."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from pedtwin.errors import ConfigError
from pedtwin.flows.placement import for_balances
from pedtwin.graph.sensor_network import Balances
from pedtwin.models.balance.relations import Relations
from pedtwin.studies.metering import layouts, with_counters
from tests.networks import waterworks
from tests.support import built, city_from, fitted, score


@pytest.fixture(scope="module")
def city():
    return waterworks.city()


@pytest.fixture(scope="module")
def streets():
    return city_from(
        "data.simulation.blocks=4", "data.simulation.counters=3", "data.simulation.weeks=8"
    )


def lied(city, changes):
    stream = city.stream(city.splits.test)
    counts = stream.counts.clone()
    for sensor, change in changes.items():
        counts[0, 100:130, city.site.sensors.index(sensor)] += change
    return replace(stream, counts=counts)


def test_a_residual_is_that_of_a_regression_on_the_known_readings():
    rng, relations = np.random.default_rng(0), Relations(3)
    root = rng.normal(size=(6, 6))
    covariance, pairs, known = root @ root.T, rng.normal(size=(40, 6)), rng.random((40, 6)) < 0.7
    relations.precision.copy_(torch.tensor(np.linalg.inv(covariance)))
    found = relations(torch.tensor(pairs), torch.tensor(known), torch.zeros(40).long())
    for row, sensor in np.ndindex(40, 3):
        others = np.flatnonzero(known[row] & (np.arange(6) != sensor))
        slopes = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, sensor])
        variance = covariance[sensor, sensor] - slopes @ covariance[others, sensor]
        expected = (pairs[row, sensor] - slopes @ pairs[row, others]) / np.sqrt(variance)
        assert found[row, sensor] == pytest.approx(expected * known[row, sensor])


def test_it_learns_the_tanks_area(city):
    areas = fitted("balance", city).zones.areas.sum(dim=0)
    assert areas[city.site.sensors.index("L_tank")] == pytest.approx(waterworks.AREA, rel=0.03)


@pytest.mark.parametrize("options", [{}, {"balances": False}, {"relations": False}])
@pytest.mark.parametrize(("sensor", "change"), [("F_main", 2), ("F_pump", -15)])
def test_a_lie_within_a_sensors_usual_range_is_seen_and_named(city, options, sensor, change):
    detector = fitted("balance", city, **options)
    clean, found = (score(detector, lied(city, {sensor: size})) for size in (0, change))
    assert found.score[0, 104:130].min() > clean.score.quantile(0.99)
    evidence = found.evidence[0, 104:130].mean(dim=0)
    # One relation alone cannot tell its three meters apart.
    assert evidence[city.site.sensors.index(sensor)] >= evidence.max() * (0.95 if options else 1)


def test_a_balance_grows_with_a_lie_and_is_blind_to_one_that_keeps_it(city):
    detector = fitted("balance", city, relations=False)
    crossing = int((detector.zones.inflow != 0).sum(dim=1).argmax())

    def imbalance(changes):
        sums = detector._sums(lied(city, changes), detector.initial_state(1))[0]
        return sums[0, 112:130, -1, city.site.n_sensors + crossing].abs().mean()

    assert imbalance({"F_e": 3, "F_w": -3}) < 2
    assert imbalance({"F_e": 3000}) > 50 * imbalance({"F_e": 30}) > 500


def test_gaps_in_training_do_not_loosen_a_relation():
    frame = waterworks.readings()
    gaps = np.random.default_rng(0).random(frame.shape) < 0.05 * (np.arange(2400) < 1300)[:, None]
    whole, holed = (fitted("balance", waterworks.city(each)) for each in (frame, frame.mask(gaps)))
    ratios = holed.relations.precision.diagonal() / whole.relations.precision.diagonal()
    assert ratios.min() > 0.5


def test_with_nothing_to_test_it_says_so():
    with pytest.raises(ConfigError, match="close no balance"):
        built("balance", waterworks.city(graph=None), relations=False)


def test_placement_closes_the_cheapest_junction_with_no_places(streets):
    graph = replace(streets.site.graph, junction_features=0 * streets.site.graph.junction_features)
    street = np.flatnonzero(np.ptp(graph.degrees[graph.ends], axis=1))[:1]
    cheap, dear = sorted(graph.ends[street[0]], key=graph.degrees.__getitem__)
    for places, junction in (0, cheap), (9, dear):
        graph.junction_features[cheap, 0] = places
        chosen, left = for_balances(graph, street, np.ones(1), 6)
        arms = graph.degrees[junction] - 1
        assert (graph.ends[chosen[:arms]] == junction).any(axis=1).all()
        assert left[: arms + 1].tolist() == [1] * (arms - 1) + [0, 0]


def test_placed_counters_close_more_balances_than_random_ones_and_true_flows_meet_them(streets):
    closed = {}
    for placement, counted, _ in layouts(streets, [0.05, 0.3]):
        closed[placement] = len(Balances.of(with_counters(streets, counted).site.sensor_network))
    assert closed["balances"] > closed["random"]
    *_, (_, everywhere, _) = layouts(streets, [0.05, 1])
    site = with_counters(streets, everywhere).site
    assert len(set(everywhere)) == len(site.graph.ends)
    net = streets.true_flows[:, site.metered[:, 0]] @ Balances.of(site.sensor_network).inflow.T
    assert not net[:, ~site.graph.junction_features.any(axis=1)].any()
    assert net.any()
