"""The options of `pedtwin monitor`, which `configs/monitor.yaml` explains."""

import re
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, NonNegativeInt, PositiveFloat

from pedtwin._core.options import Settings, parse
from pedtwin.data.settings import Location
from pedtwin.engine.audit_folder import AuditFolder
from pedtwin.errors import ConfigError
from pedtwin.feeds.address import Source
from pedtwin.monitor.export import Repair
from pedtwin.monitor.webhook import Format
from pedtwin.reading.options import ReadOptions


def _web_address(text: str) -> str:
    """Check an address. The error does not quote it, since a webhook's address is a secret."""
    if not re.match(r"https?://[^/\s]", text):
        raise ValueError("give an address that starts with https:// or http://")
    return text


_Url = Annotated[str, AfterValidator(_web_address)]


class _Data(ReadOptions):
    sensors: Location | None = None
    weather: Location | None = None
    open_meteo: bool = False
    open_meteo_url: _Url | None = None
    events: Location | None = None


class MonitorSettings(Settings):
    """Call `check` before using them."""

    audit: Location | None = None
    run: Location | None
    state: Location | None
    counts: Source | None
    portal: bool
    portal_url: _Url
    follow: bool
    poll_seconds: PositiveFloat
    start: datetime | None
    wait_minutes: NonNegativeInt
    stale_hours: PositiveFloat
    webhook: _Url | None
    webhook_format: Format | None = None
    page: Location | None
    export: Location | None
    findings: Location | None = None
    repair: Repair = "suspect"
    load: PositiveFloat | None = None
    retrained: bool = False
    data: dict[str, Any]

    @property
    def is_watching(self) -> bool:
        return bool(self.counts or self.portal)

    def data_changes(self) -> dict[str, Any]:
        """Return the options of `data` that were given."""
        given = {name: value for name, value in self.data.items() if value is not None}
        if not any(given.get("columns", {}).values()):
            given.pop("columns", None)
        checked = parse(_Data, given, "data")
        return {name: getattr(checked, name) for name in given}

    def check(self) -> None:
        """Refuse options that do not go together."""
        if self.audit and self.state:
            raise ConfigError("An audit's folder holds its own state; leave state= out")
        for name in "run", "state":
            if not self.audit and getattr(self, name) is None:
                raise ConfigError(
                    f"The option '{name}' is required; give run=FOLDER and state=FILE, or else "
                    "audit=FOLDER"
                )
        outputs = self.page or self.export or self.findings
        if not self.is_watching and (self.follow or not outputs):
            raise ConfigError("There is nothing to watch; give counts=FILE or portal=true")
        # An export among the counts would also be read back as counts.
        inputs = [path.resolve() for path in (self.state, self.counts) if isinstance(path, Path)]
        for option in ("audit", "page", "export", "findings"):
            path = getattr(self, option)
            if path and any(path.resolve().is_relative_to(other) for other in inputs):
                raise ConfigError(
                    f"{option}={path} lies among the monitor's inputs; put it elsewhere"
                )
            if path and self.audit and path.resolve() in AuditFolder(self.audit.resolve()).files:
                raise ConfigError(
                    f"{option}={path} is one of the audit's own files; put it elsewhere"
                )
