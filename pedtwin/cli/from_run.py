"""Makes the sections of a stored run's config the defaults of `pedtwin evaluate`."""

import os
from pathlib import Path

from hydra.core.config_store import ConfigStore

from pedtwin._core.console import note
from pedtwin._core.defaults import Config, literal
from pedtwin._core.registry import NATIVE

_SECTIONS = ("data", "threshold", "attack", "trainer")


def register(stored: Config) -> None:
    """Offer each section of `stored` as the choice `from_run` of its group."""
    sections = {name: literal(stored.get(name, {})) for name in _SECTIONS}
    sections["data"] = _under_dir(sections["data"])
    if own := sections["attack"].pop("own", None):
        note(
            f"Left out {', '.join(own)}: a run stores no code, so give them to pedtwin.train again"
        )
    sections["head"] = literal(stored.get("head", {"name": NATIVE}))
    for name, section in sections.items():
        ConfigStore.instance().store("from_run", section, group=name)


def _under_dir(data: Config) -> Config:
    """Have the files in `data.dir` follow that option again, in case they have moved."""
    if not data.get("dir"):
        return data
    inside = {k: Path(v) for k, v in data.items() if str(v).startswith(data["dir"] + os.sep)}
    return data | {k: f"${{.dir}}/{path.relative_to(data['dir'])}" for k, path in inside.items()}
