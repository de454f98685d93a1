"""The traffic history that Eco-Visio's API gives as JSON."""

from collections import Counter
from typing import Any

import pandas as pd

from pedtwin.reading.layouts.base import Layout, Source
from pedtwin.reading.roles import Role


class EcoVisio(Layout):
    """A list of flows, each with its own `data`. A flow is one direction of one kind of traffic."""

    names_directions = True

    def recognises(self, source: Source) -> bool:
        return bool(flows := _flows(source)) and all(map(_is_flow, flows))

    def read(self, source: Source) -> pd.DataFrame:
        flows = _flows(source)
        names = [str(flow.get("flowName") or flow["flowID"]) for flow in flows]
        uses, rows = Counter(names), []
        for name, flow in zip(names, flows, strict=True):
            counter = f"{name} {flow.get('direction', '')}" if uses[name] > 1 else name
            rows += [
                {
                    Role.TIME: entry.get("timestamp"),
                    Role.SENSOR: counter,
                    Role.CLASS: flow.get("travelMode"),
                    Role.COUNT: (entry.get("traffic") or entry).get("counts"),
                    Role.STATUS: entry.get("status"),
                }
                for entry in flow["data"]
            ]
        return pd.DataFrame(rows, range(1, len(rows) + 1))


def _flows(source: Source) -> list[Any]:
    """Return what may be flows: a list, a single one, or a list inside a reply."""
    if not isinstance(content := source.json, dict):
        return content if isinstance(content, list) else []
    lists = (value for value in content.values() if isinstance(value, list))
    return [content] if "flowID" in content else next(lists, [])


def _is_flow(flow: Any) -> bool:
    if not (isinstance(flow, dict) and "flowID" in flow and isinstance(flow.get("data"), list)):
        return False
    return all(isinstance(entry, dict) for entry in flow["data"])
