"""The typed form of a run's config."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from pedtwin._core.options import Settings
from pedtwin._core.registry import NATIVE
from pedtwin.data.settings import DataSettings
from pedtwin.threats import AttackSettings


class TrainerSettings(Settings):
    """`configs/trainer/default.yaml` holds the defaults and explains each option."""

    accelerator: Literal["auto", "cpu", "gpu", "cuda", "mps"]
    devices: PositiveInt = 1
    max_epochs: PositiveInt
    patience: PositiveInt
    gradient_clip: PositiveFloat | None


class LoggerSettings(Settings):
    """Where metrics go beside the run folder. All but `name` are for W&B."""

    name: Literal["csv", "wandb"]
    project: str | None = None
    entity: str | None = None
    group: str | None = None
    tags: tuple[str, ...] = ()
    offline: bool = False


class RunSettings(Settings):
    """All of `configs/train.yaml`. Plugins check their own sections, which stay plain."""

    lambda_both: NonNegativeFloat = Field(alias="lambda")
    lambda_tr: NonNegativeFloat
    lambda_det: NonNegativeFloat
    seed: Annotated[int, Field(ge=0, lt=2**32)]
    out: Path | None
    overwrite: bool
    model: dict[str, Any]
    head: dict[str, Any] = {"name": NATIVE}  # noqa: RUF012 (pydantic copies it)
    data: DataSettings
    threshold: dict[str, Any]
    attack: AttackSettings
    trainer: TrainerSettings
    logger: LoggerSettings

    @property
    def model_name(self) -> str:
        return str(self.model.get("name"))

    @property
    def model_options(self) -> dict[str, Any]:
        return {key: value for key, value in self.model.items() if key != "name"}

    def plain(self) -> dict[str, Any]:
        """Return the config as it is stored and logged."""
        # Without the native head, so that a run from before heads is still the same run.
        omitted = {"head"} if self.head == {"name": NATIVE} else None
        return self.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude=omitted)

    @property
    def title(self) -> str:
        return title_of(self.model_name, str(self.head.get("name")))


def title_of(model: str, head: str) -> str:
    """Return the model's name, with its head unless that is the model's own."""
    return model if head == NATIVE else f"{model} head={head}"
