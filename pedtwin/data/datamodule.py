"""The one DataModule that serves every detector."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule
from torch.utils.data import DataLoader, Dataset, Sampler

from pedtwin.data.city import City
from pedtwin.data.splits import Span
from pedtwin.data.stream import WEEK_HOURS, Stream
from pedtwin.errors import ConfigError


@dataclass(frozen=True)
class Windows:
    """How a detector that learns by gradient wants its training batches.

    Attributes:
        hours: The length of a window.
        stride: An epoch draws one window, at a random start, for every `stride` training hours.
        lead_in: Earlier hours that precede each window; masked where there are none.
    """

    hours: int
    batch_size: int
    stride: int = 1
    lead_in: int = 0


class CityDataModule(LightningDataModule):
    """Serves `city` as streams.

    Args:
        windows, warmup_hours: By default those of the detector that the trainer is given.
        seed: With the epoch's number, it fixes the training windows and their order.
    """

    def __init__(
        self,
        city: City,
        *,
        windows: Windows | None = None,
        warmup_hours: int | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__()
        city.require_trainable()
        self.city, self.seed = city, seed
        self._windows, self._warmup_hours = windows, warmup_hours

    @property
    def windows(self) -> Windows | None:
        return self._windows or self._of_detector("windows", None)

    @windows.setter
    def windows(self, windows: Windows | None) -> None:
        self._windows = windows

    @property
    def warmup_hours(self) -> int:
        given = self._warmup_hours
        return self._of_detector("warmup_hours", 0) if given is None else given

    @warmup_hours.setter
    def warmup_hours(self, hours: int) -> None:
        self._warmup_hours = hours

    def train_dataloader(self) -> DataLoader[Stream]:
        """Yield batches of windows. None crosses the excluded block or leaves the split."""
        if self.windows is None and self.trainer:
            return _in_order(self.city.training_streams())  # Lightning wants one, but runs no epoch
        if self.windows is None:
            raise ConfigError("This detector asks for no training windows; it has no gradient fit")
        dataset = _TrainingWindows(self.city, self.windows)
        share = (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        sampler = _EpochSampler(len(dataset), self.windows.stride, self.seed, *share)
        return DataLoader(
            dataset,
            self.windows.batch_size,
            sampler=sampler,
            collate_fn=Stream.stack,
            generator=torch.Generator(),  # or each new iterator takes a draw from the global one
        )

    def val_dataloader(self) -> Any:
        """Yield `validation_stream` whole: a state must hold up as long as it would in use."""
        if self.windows is None and self.trainer and self.trainer.state.fn == "fit":
            return []  # there are no epochs to rank
        return _in_order([self.validation_stream()])

    def test_dataloader(self) -> DataLoader[Stream]:
        """Yield the deployment's hours in order, a week at a time, up to the end of the test."""
        return _in_order(list(self.replay(self.city.splits.test.stop)))

    def validation_stream(self) -> Stream:
        """Return `warmup_hours` of lead-in, then the validation split."""
        return self.city.window(self.city.splits.validation, self.warmup_hours)

    def replay(self, stop: int) -> Iterator[Stream]:
        """Yield the clean hours that a deployed detector has seen before the row `stop`.

        They start with the warm-up before the validation split, and skip the excluded block.
        """
        splits = self.city.splits
        first = splits.validation.start
        start = max(first - self.warmup_hours, splits.history_start(first))
        for block in splits.blocks(Span(start, stop)):
            yield from map(self.city.stream, block.chunks(WEEK_HOURS))

    def _of_detector(self, name: str, default: Any) -> Any:
        return getattr(self.trainer.lightning_module, name, default) if self.trainer else default


def _in_order(streams: list[Stream]) -> DataLoader[Stream]:
    return DataLoader(streams, batch_size=None)  # type: ignore[arg-type]


class _TrainingWindows(Dataset[Stream]):
    def __init__(self, city: City, windows: Windows) -> None:
        self.city, self.windows = city, windows
        blocks = city.splits.blocks(city.splits.train)
        self.starts = [s for b in blocks for s in range(b.start, b.stop - windows.hours + 1)]
        if not self.starts:
            raise ConfigError(
                f"The training split is shorter than one window of {windows.hours} hours; "
                "widen data.splits or shorten the model's window"
            )

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: int) -> Stream:
        start = self.starts[index]
        return self.city.window(Span(start, start + self.windows.hours), self.windows.lead_in)


class _EpochSampler(Sampler[int]):
    """Depends on the seed and the epoch alone, so a resumed run sees what an unbroken one does.

    Under DDP the `ranks` deal an epoch's windows among themselves.
    """

    def __init__(self, size: int, stride: int, seed: int, rank: int, ranks: int) -> None:
        self.size, self.stride, self.seed = size, stride, seed
        self.rank, self.ranks = rank, ranks
        self.epoch = 0

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return math.ceil(self.size / (self.stride * self.ranks))

    def __iter__(self) -> Iterator[int]:
        order = np.random.default_rng([self.seed, self.epoch]).permutation(self.size)
        yield from np.resize(order, len(self) * self.ranks)[self.rank :: self.ranks].tolist()
