from dataclasses import replace

import numpy as np
import pytest
import torch

from pedtwin.data import CityDataModule, Stream, Windows
from pedtwin.data.splits import Span
from pedtwin.errors import ConfigError

EXCLUDED = Span(300, 400)


@pytest.fixture
def numbered(city):
    """Every count is its own row number."""
    counts = np.indices(city.counts.shape, np.float32)[0]
    return replace(city, counts=counts, splits=replace(city.splits, excluded=EXCLUDED))


def test_no_window_crosses_the_excluded_block_or_leaves_the_split(numbered):
    data = CityDataModule(numbered, windows=Windows(hours=10, batch_size=64, lead_in=30))
    windows = Stream.stack(list(data.train_dataloader()))
    starts = windows.counts[:, 30, 0].long()
    assert sorted(starts.tolist()) == [*range(291), *range(400, numbered.splits.train.stop - 9)]
    rows = starts[:, None] + torch.arange(-30, 10)
    available = rows >= torch.where(starts >= 400, 400, 0)[:, None]
    assert torch.equal(windows.mask[..., 0], available)
    assert torch.equal(windows.counts[..., 0], (rows * available).float())


def test_windows_depend_on_the_seed_and_the_epoch(numbered):
    def starts(seed, epoch):
        loader = CityDataModule(
            numbered, windows=Windows(10, 999, 10), seed=seed
        ).train_dataloader()
        loader.sampler.set_epoch(epoch)
        return next(iter(loader)).time[:, 0].tolist()

    assert starts(0, 1) == starts(0, 1)
    assert starts(0, 0) != starts(0, 1) != starts(1, 1)


def test_the_roll_out_is_unbroken_and_starts_after_the_excluded_block(numbered):
    stream = Stream.concatenate(list(CityDataModule(numbered, warmup_hours=5000).test_dataloader()))
    assert stream.counts[0, :, 0].tolist() == list(range(400, numbered.splits.test.stop))


def test_a_window_longer_than_the_split_is_refused(city):
    with pytest.raises(ConfigError, match="shorter than one window"):
        CityDataModule(city, windows=Windows(5000, 1)).train_dataloader()
