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
        flows = source.json
        return isinstance(flows, list) and bool(flows) and all(map(_is_flow, flows))

    def read(self, source: Source) -> pd.DataFrame:
        names = [str(flow.get("flowName") or flow["flowID"]) for flow in source.json]
        uses, rows = Counter(names), []
        for name, flow in zip(names, source.json, strict=True):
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


def _is_flow(flow: Any) -> bool:
    if not (isinstance(flow, dict) and "flowID" in flow and isinstance(flow.get("data"), list)):
        return False
    return all(isinstance(entry, dict) for entry in flow["data"])
