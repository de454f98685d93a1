from dataclasses import replace

import numpy as np
import torch

from pedtwin.components.seasonal import SeasonalProfile, slot_medians
from pedtwin.data.covariates import COVARIATES
from tests.support import stream_of


def test_medians_skip_masked_hours_and_fall_back_on_the_hour_of_day():
    hours = torch.arange(3 * 168)
    counts = (1000 * (hours // 168) + hours % 24)[:, None]
    stream = stream_of(counts, (hours != 2 * 168 + 5) & (hours % 168 != 30))
    medians = slot_medians(stream.counts, stream)[:, 0]
    assert medians[[4, 5, 30]].tolist() == [1004, 505, 1006]


def test_residuals_are_standard():
    logs = np.random.default_rng(0).normal(7, 0.3, (200, 168, 1)) + np.sin(np.arange(168))[:, None]
    stream = stream_of(np.expm1(logs).reshape(-1, 1))
    profile = SeasonalProfile(1)
    profile.fit([stream])
    z = profile(stream)
    assert abs(z.mean()) < 0.02
    assert abs(z.std() - 1) < 0.03


def test_a_holiday_counts_as_a_sunday():
    stream = stream_of(torch.ones(48, 1))
    covariates = stream.covariates.clone()
    covariates[:, 24:, COVARIATES.index("holiday")] = 1
    assert replace(stream, covariates=covariates).slot[0].tolist() == [*range(24), *range(144, 168)]
