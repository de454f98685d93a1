"""The hours that a run was evaluated on. With them, its folder is all that a monitor needs."""

import pickle
from dataclasses import dataclass, fields
from pathlib import Path

import torch

from pedtwin._core.storage import atomic_file
from pedtwin.data.datamodule import CityDataModule
from pedtwin.data.stream import Stream
from pedtwin.errors import CheckpointError


@dataclass(frozen=True)
class History:
    """`stream` is what `CityDataModule.replay` gives up to the end of the test split.

    Attributes:
        calibration, test: The start of the split's first hour and the end of its last, in seconds
            since 1970.
    """

    stream: Stream
    calibration: tuple[int, int]
    test: tuple[int, int]

    @classmethod
    def of(cls, data: CityDataModule) -> "History":
        time, splits = data.city.time, data.city.splits
        calibration, test = (
            (int(time[span.start]), int(time[span.stop - 1]) + data.city.site.step)
            for span in (splits.calibration, splits.test)
        )
        return cls(Stream.concatenate(list(data.replay(splits.test.stop))), calibration, test)

    def save(self, path: Path) -> None:
        stream = {field.name: getattr(self.stream, field.name).clone() for field in fields(Stream)}
        with atomic_file(path) as file:
            torch.save({"stream": stream, "calibration": self.calibration, "test": self.test}, file)

    @classmethod
    def load(cls, path: Path) -> "History":
        try:
            stored = torch.load(path, weights_only=True)
            return cls(Stream(**stored["stream"]), stored["calibration"], stored["test"])
        except (OSError, RuntimeError, EOFError, LookupError, TypeError, pickle.UnpicklingError):
            raise CheckpointError(
                f"{path} is absent, damaged, or holds more than tensors and plain values; "
                "let the run finish, or evaluate it again"
            ) from None
