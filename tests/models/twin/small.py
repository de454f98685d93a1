"""A twin that is quick to fit."""

import torch

from tests.support import built


@torch.no_grad()
def small_twin(city, seed=0, **options):
    """As `fitted`, with random weights, but its score is scaled on two days with no warm-up."""
    twin, (train,) = built("twin", city, seed, **options), city.training_streams()
    twin.fit_statistics([train])
    for parameter in twin.parameters():
        parameter += 0.1 * torch.randn_like(parameter)
    warmup_hours, twin.warmup_hours = twin.warmup_hours, 0
    twin.fit_score([train.hours(0, 24)], train.hours(24, 48))
    twin.warmup_hours = warmup_hours
    return twin
