"""The check for a counter that moves steadily away from the city."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

from pedtwin.data.splits import Span
from pedtwin.models.hardened.creep import Creep, trend_strength
from pedtwin.models.hardened.reference import Reference
from tests.support import city_from


def test_the_strength_is_a_least_squares_slope_over_its_scatter():
    weeks = 0.02 * np.arange(13) + np.random.default_rng(0).normal(0, 0.05, 13)
    levels = np.zeros((91, 5)) + np.tile([0, 0, 0, 0, 0, -1, -2], 13)[:, None]
    levels[:, 0] += weeks.repeat(7)
    line = stats.linregress(np.arange(13), weeks)
    scatter = np.std(weeks - line.slope * np.arange(13))
    assert trend_strength(levels) == pytest.approx(
        [line.slope / np.hypot(scatter, 0.04), 0, 0, 0, 0]
    )


@pytest.mark.slow
def test_it_names_a_creeping_counter_once_though_hours_are_withheld_and_no_growing_city():
    size = "blocks=4", "counters=10", "weeks=26"
    city = city_from(*(f"data.simulation.{each}" for each in size))
    clean, reference = city.stream(Span(0, 25 * 168)), Reference(10, 6)
    creep = Creep(reference)
    # The simulated counters wander, as real ones do. These repeat one week, with noise.
    torch.manual_seed(0)
    usual = (clean.counts[:, :168] + 20).repeat(1, 25, 1)
    clean = replace(clean, counts=torch.poisson(usual * (0.1 * torch.randn_like(usual)).exp()))
    reference.fit(clean.hours(0, 8 * 168))
    growth = 1.03 ** ((torch.arange(clean.n_hours) / 168 - 13).relu()[:, None])

    def findings(factors, mask=clean.mask, hours=clean.n_hours):
        stream = replace(clean, counts=(clean.counts * factors).round() * mask, mask=mask)
        state, parts = creep.initial_state(1, reference.mean), []
        for part in stream.chunks(hours):
            evidence, state = creep(part, state)
            parts.append(evidence[0])
        return (torch.cat(parts) > 0).nonzero().tolist()

    lie = growth ** torch.eye(10)[3]
    assert findings(1) == findings(growth) == []
    ((hour, counter),) = findings(lie)
    assert (counter, hour > 13 * 168) == (3, True)
    assert findings(lie, hours=17) == [[hour, counter]]
    withheld = clean.mask & (clean.week_hour % 24 < 20)[..., None]
    assert [counter for _, counter in findings(lie, withheld)] == [3]
