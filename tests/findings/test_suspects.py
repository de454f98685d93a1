import pytest
import torch

from pedtwin.data.splits import Span
from pedtwin.detector import KINDS, Attribution, Scores
from pedtwin.findings.record import Record
from pedtwin.findings.suspects import suspects_in


@pytest.mark.parametrize(
    ("kind", "ratio", "shown"),
    [
        ("added", 0.96, "undercount"),
        ("added", 1.2, "added"),
        ("undercount", 1.1, "overcount"),
        ("replay", 0.9, "replay"),
    ],
)
def test_a_suspects_kind_agrees_with_its_size(city, kind, ratio, shown):
    ones = torch.ones(1, 1, city.site.n_sensors)
    story = Attribution(ones > 0, ones.long() * KINDS.index(kind), ones.long(), ratio * ones, ones)
    hour = Record(city.stream(Span(0, 1)), Scores(ones[..., 0], None, ones, story))
    assert {each.kind for each in suspects_in(hour, city.site, alarm=False)} == {shown}
