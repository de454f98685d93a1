"""Turns arrays, graphs and labels that are given in Python into the content of files."""

import io
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pedtwin._core import clock
from pedtwin._core.robust import runs
from pedtwin.data.networks.readings import as_labels
from pedtwin.errors import DataError

_GRAPH_ATTRIBUTES = ("kind", "sensor", "name", "weight")


def readings_file(readings: Any) -> bytes | None:
    """Return an `.npz` file of an array, or of a frame of numbers; None for any other frame."""
    if not isinstance(readings, pd.DataFrame | pd.Series):
        return _npz({"data": _numbers(readings, "the readings")})
    frame = pd.DataFrame(readings)
    clocks = [name for name, column in frame.items() if column.dtype.kind == "M"]
    frame = frame.set_index(clocks[0]) if len(clocks) == 1 else frame
    index, is_numeric = frame.index, all(kind.kind in "biuf" for kind in frame.dtypes)
    if frame.empty or not is_numeric or index.dtype.kind not in "Miu" or frame.columns.nlevels > 1:
        return None
    arrays = {
        "data": frame.to_numpy(float, na_value=np.nan),
        "sensors": np.array(frame.columns, str),
    }
    if isinstance(index, pd.DatetimeIndex):
        if index.hasnans:
            raise DataError("A row of the readings has no time; drop it, or give it one")
        arrays["time"] = clock.seconds(index.tz_convert("UTC")) if index.tz else index.to_numpy()
    return _npz(arrays)


def graph_file(graph: Any) -> tuple[bytes, str]:
    """Return the content and the suffix of a file that holds `graph`."""
    networkx = sys.modules.get("networkx")
    if networkx and isinstance(graph, networkx.Graph):
        return _graphml(graph, networkx), ".graphml"
    if isinstance(graph, list | tuple) and all(isinstance(edge, tuple) for edge in graph):
        columns = ["source", "target", "weight"][: max(map(len, graph), default=2)]
        graph = pd.DataFrame([edge[:3] for edge in graph], columns=columns)
    if isinstance(graph, pd.DataFrame):
        is_matrix = set(graph.index) == set(graph.columns)
        return graph.to_csv(index=is_matrix, lineterminator="\n").encode(), ".csv"
    matrix = graph.toarray() if sparse.issparse(graph) else graph
    return _npz({"data": _numbers(matrix, "the graph")}), ".npz"


def label_ranges(labels: Any, *readings: Any) -> pd.DataFrame:
    """Return `start` and `end`, from pairs of them, or from a mark for each row of `readings`."""
    if isinstance(labels, pd.DataFrame) and labels.shape[1] > 1:
        return labels.reset_index(drop=True)
    if isinstance(labels, list | tuple | np.ndarray) and np.shape(labels)[1:] == (2,):
        return pd.DataFrame(list(labels), columns=["start", "end"])
    marks = as_labels(_numbers(labels, "the labels").ravel(), "labels=")
    index = _index_of(labels, [table for table in readings if table is not None], len(marks))
    starts, stops = runs(marks).T
    if not len(starts):
        raise DataError("labels= marks no anomaly; give 1 in each, or leave it out")
    return pd.DataFrame({"start": index[starts], "end": index[stops - 1]})


def _index_of(labels: Any, readings: list[Any], size: int) -> pd.Index:
    """Return the times of the marks, or else their row numbers."""
    if isinstance(getattr(labels, "index", None), pd.DatetimeIndex):
        return labels.index
    in_memory = all(isinstance(table, pd.DataFrame | pd.Series | np.ndarray) for table in readings)
    if in_memory and (rows := sum(map(len, readings))) != size:
        raise DataError(f"There are {size:,} labels for {rows:,} rows; give one for each row")
    index = getattr(readings[0], "index", None) if len(readings) == 1 else None
    is_ordered = isinstance(index, pd.DatetimeIndex) and index.is_monotonic_increasing
    return pd.DatetimeIndex(index) if is_ordered else pd.RangeIndex(size)  # type: ignore[arg-type]


def _numbers(values: Any, what: str) -> np.ndarray:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        raise DataError(
            f"Cannot take {what} from this {type(values).__name__}; give numbers or a file"
        ) from None


def _npz(arrays: Mapping[str, Any]) -> bytes:
    content = io.BytesIO()
    np.savez(content, **arrays)
    return content.getvalue()


def _graphml(graph: Any, networkx: Any) -> bytes:
    """Keep only the attributes that are read, as GraphML cannot hold every type."""

    def plain(data: Mapping[str, Any]) -> dict[str, str]:
        return {key: str(data[key]) for key in _GRAPH_ATTRIBUTES if data.get(key) is not None}

    copy = networkx.MultiDiGraph() if graph.is_directed() else networkx.MultiGraph()
    copy.add_nodes_from((str(node), plain(data)) for node, data in graph.nodes(data=True))
    copy.add_edges_from((str(u), str(v), plain(data)) for u, v, data in graph.edges(data=True))
    return "\n".join(networkx.generate_graphml(copy)).encode()
