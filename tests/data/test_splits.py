import pandas as pd
import pytest

from pedtwin.data.splits import Span, make_splits, rolling_origin
from pedtwin.errors import ConfigError
from tests.support import data_settings

MELBOURNE = "Australia/Melbourne"
HOURS = pd.date_range("2019-01-01", "2022-10-31 23:00", freq="h", tz=MELBOURNE).tz_convert("UTC")


def splits_of(*overrides):
    return make_splits(HOURS, MELBOURNE, data_settings(*overrides).splits)


def test_melbourne_splits_count_real_hours():
    splits = splits_of("data=melbourne")
    assert [len(block) for block in splits.blocks(splits.train)] == [440 * 24, 102 * 24]
    assert len(splits.excluded) == 585 * 24
    assert len(splits.validation) == 28 * 24
    assert len(splits.calibration) == 92 * 24 + 1  # the clocks go back
    assert len(splits.test) == 153 * 24 - 1  # and forward


def test_proportions_leave_out_the_excluded_block():
    splits = splits_of(
        "data.splits.proportions=[2,1,1,1]", "data.splits.excluded=[2019-06-01,2019-09-08]"
    )
    hours = [sum(map(len, splits.blocks(span))) for span in splits.named().values()]
    assert hours == [share * (len(HOURS) - 2400) // 5 for share in (2, 1, 1, 1)]
    assert splits.test.stop == len(HOURS)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("data.splits.test=[2023-01-01,2023-12-31]", "test split is empty.*2022-10-31"),
        ("data.splits.validation=[2022-02-28,2022-02-01]", "validation split is empty"),
        ("data.splits.train=[2020-06-01,2020-07-01]", "train split is empty"),
        ("data.splits.test=[2022-05-31,2022-10-31]", "test split starts before"),
        ("data.splits.excluded=[2022-07-01,2022-07-02]", "cuts into the test"),
        ("data.splits.test=null", "or for none"),
    ],
)
def test_bad_splits_are_refused(override, message):
    with pytest.raises(ConfigError, match=message):
        splits_of("data=melbourne", override)


def test_rolling_origins_step_back_inside_the_training_period():
    splits = splits_of("data=melbourne")
    folds = [rolling_origin(splits, origin, (336, 672, 1008)) for origin in range(1, 6)]
    assert folds[0].test.stop == splits.train.stop
    assert folds[1].test.stop == splits.excluded.start
    assert folds[2].test.stop == folds[1].test.start
    for fold in folds:
        assert [len(span) for span in fold.named().values()][1:] == [336, 672, 1008]
        assert fold.train == Span(0, fold.validation.start)
        assert not Span(fold.validation.start, fold.test.stop).overlaps(splits.excluded)
    with pytest.raises(ConfigError, match="room for 10 rolling origins"):
        rolling_origin(splits, 11, (336, 672, 1008))
