import pytest
import torch

from pedtwin import metrics
from pedtwin.components.forecast import NegativeBinomial


def plain(result):
    return {k: v.item() for k, v in result.items()} if isinstance(result, dict) else result.item()


@pytest.mark.parametrize(
    ("cls", "function", "options"),
    [
        (metrics.VusMetric, metrics.vus, {"window": 8}),
        (metrics.PateMetric, metrics.pate, {"early": 5}),
        (metrics.AffiliationMetric, metrics.affiliation, {}),
        (metrics.PointAdjustedF1Metric, metrics.point_adjusted_f1, {}),
    ],
)
def test_a_series_may_arrive_in_pieces_that_cut_its_events(cls, function, options):
    labels = torch.arange(200) % 50 > 30
    values = torch.rand(200, generator=torch.Generator().manual_seed(0)) + 0.4 * labels
    values = values if options else values > 0.9
    metric = cls(**options)
    for piece in zip(values.split(37), labels.split(37), strict=True):
        metric.update(*piece)
    expected = function(labels.numpy(), values.numpy(), **options)
    assert plain(metric.compute()) == (expected if isinstance(expected, float) else vars(expected))


@pytest.mark.parametrize(
    ("cls", "function"),
    [
        (metrics.MaeMetric, metrics.mae),
        (metrics.CrpsMetric, metrics.crps),
        (metrics.CoverageMetric, metrics.coverage),
        (metrics.KlMetric, metrics.kl),
    ],
)
def test_batches_weigh_by_their_readings(cls, function):
    torch.manual_seed(0)
    counts, mask = torch.randint(60, (1, 90, 3)).float(), torch.rand(1, 90, 3) > 0.3
    forecast = NegativeBinomial(10 + 30 * torch.rand(1, 90, 3), torch.full((1, 90, 3), 6.0))
    metric = cls()
    metric.update(forecast, counts, mask & False)
    assert metric.compute().isnan()
    for start, stop in (0, 7), (7, 90):
        metric.update(forecast.hours(start, stop), counts[:, start:stop], mask[:, start:stop])
    assert metric.compute().item() == pytest.approx(function(forecast, counts, mask), rel=1e-12)


def test_delays():
    metric, alarms = metrics.DelayMetric(), torch.eye(4)
    metric.update(alarms)
    metric.update(alarms[:1], clean_alarms=alarms[:1])
    expected = {"lower_quartile": 1, "median": 2, "upper_quartile": 3, "missed": 0.2}
    assert plain(metric.compute()) == expected
