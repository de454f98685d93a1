"""Reads a graph in any of its usual forms, and finds each sensor's place on it."""

import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np

from pedtwin._core.console import note
from pedtwin._core.text import many
from pedtwin.data.networks.readings import ARRAY_SUFFIXES, load_arrays
from pedtwin.data.settings import DataSettings
from pedtwin.errors import DataError, first_line
from pedtwin.graph.sensor_network import NOWHERE, SensorNetwork
from pedtwin.reading import numbers
from pedtwin.reading.roles import Column, Key, Role
from pedtwin.reading.tables import (
    NoTableError,
    Preview,
    Table,
    locate,
    only_table,
    tidy,
)

TANK, RESERVOIR = "tank", "reservoir"
_EDGE_HEADERS = {
    "source": ("source", "from", "src", "u", "node1"),
    "target": ("target", "to", "dst", "v", "node2"),
    "name": ("sensor", "name", "link"),
    "weight": ("weight",),
}
_FLOW_WORDS, _LEVEL_WORDS = ("f", "q", "flow"), ("l", "level", "volume")
_STATE_WORDS = ("s", "status", "speed", "setting")  # these are of links, where a node has the name
_SHOWN = 5


def read_network(path: Path, sensors: Sequence[str], settings: DataSettings) -> SensorNetwork:
    """Return the network at `path`, with `sensors` on it in that order."""
    suffix = path.suffix.lower()
    if suffix == ".inp":
        graph = _from_epanet(path)
    elif suffix == ".graphml":
        graph = _from_graphml(path)
    elif suffix in ARRAY_SUFFIXES:
        graph = _from_bare_matrix(_matrix_in(path), sensors, path, settings)
    elif "source" in (table := only_table(path, _recognise, settings.code_page)):
        graph = _from_edges(table, sensors)
    else:
        matrix, names = _matrix_of(table, path)
        is_numbered = names == [str(number) for number in range(len(matrix))]
        if names is None or (is_numbered and set(names) != set(sensors)):
            graph = _from_bare_matrix(matrix, sensors, path, settings)
        else:
            graph = _from_matrix(matrix, names, path)
    return place_sensors(graph, sensors, path.name)


def place_sensors(graph: nx.Graph, sensors: Sequence[str], source: str) -> SensorNetwork:
    """Put each sensor at the node or on the link whose name it has, alone or after a word.

    A link's name is its `sensor` or its `name`, and a node's `kind` may be tank or reservoir.
    """
    nodes = {tidy(str(node)): index for index, node in enumerate(graph)}
    kinds = np.array([str(kind).lower() for _, kind in graph.nodes(data="kind")])
    edges = list(graph.edges(data=True))
    names = [tidy(str(data.get("sensor", data.get("name", "")))) for *_, data in edges]
    links = {name: index for index, name in enumerate(names) if name}
    places = [_place_of(sensor, nodes, links, source) for sensor in sensors]
    if lost := [sensor for sensor, place in zip(sensors, places, strict=True) if place is None]:
        raise DataError(
            f"{source} has no node or link for {many(len(lost), 'column')} of the readings, such "
            f"as {', '.join(lost[:_SHOWN])}; its nodes are named like "
            f"{', '.join(list(nodes)[:_SHOWN])}. Name each column after its node or link, or "
            "leave it out with data.skip_columns"
        )
    words, link_of, node_of = map(np.array, zip(*filter(None, places), strict=True))
    is_flow = (link_of != NOWHERE) & np.isin(words, ("", *_FLOW_WORDS))
    repeats = Counter(names)
    if twice := [names[i] for i in link_of if i != NOWHERE and repeats[names[i]] > 1]:
        raise DataError(f"{source} has two links named {twice[0]}; rename one")
    if is_flow.any() and not graph.is_directed():
        raise DataError(f"{source} has no directions, which flows need; give a networkx.DiGraph")
    in_tank = (kinds[node_of] == TANK) & (words == "")
    meters_on_link = (link_of[:, None] == link_of[is_flow]).sum(axis=1)
    ends = [[nodes[tidy(str(end))] for end in edge[:2]] for edge in edges]
    return SensorNetwork(
        nodes=tuple(nodes),
        ends=np.array(ends, np.int64).reshape(-1, 2),
        weights=_weights([data.get("weight", 1) for *_, data in edges], source),
        is_source=kinds == RESERVOIR,
        link_of=link_of,
        node_of=node_of,
        flow_sign=is_flow / meters_on_link.clip(min=1),  # two meters each tell half of the flow
        is_level=(node_of != NOWHERE) & (np.isin(words, _LEVEL_WORDS) | in_tank),
    )


def _place_of(
    sensor: str, nodes: Mapping[str, int], links: Mapping[str, int], source: str
) -> tuple[str, int, int] | None:
    """Return the word before the name, the link and the node."""
    if sensor in nodes and sensor in links:
        raise DataError(
            f"{source} has both a node and a link named {sensor}; head the column flow_{sensor}, "
            f"level_{sensor} or pressure_{sensor}"
        )
    word, _, rest = (*re.split(r"([_:. ])", sensor, maxsplit=1), "", "")[:3]
    for what, name in ("", sensor), (word.lower(), rest):
        if name in links and (name not in nodes or what in (*_FLOW_WORDS, *_STATE_WORDS)):
            return what, links[name], NOWHERE
        if name in nodes:
            return what, NOWHERE, nodes[name]
    return None


def _weights(given: Sequence[object], source: str) -> np.ndarray:
    weights, _ = numbers.parse([str(weight) for weight in given], whole=False, typed=True)
    if not (np.isfinite(weights) & (weights > 0)).all():
        raise DataError(f"{source} has a weight that is no positive number; correct or remove it")
    return weights


def _from_epanet(path: Path) -> nx.Graph:
    try:
        import wntr
    except ImportError:
        raise DataError(
            f"Reading {path.name} needs WNTR; install it with pip install 'pedtwin[water]'"
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"):  # they are about hydraulics, unused here
            model = wntr.network.WaterNetworkModel(str(path))
    except Exception as error:  # WNTR raises all kinds at a bad line
        raise DataError(
            f"Cannot read {path.name} ({first_line(error)}); save it again from EPANET"
        ) from error
    graph = nx.MultiDiGraph()
    graph.add_nodes_from((name, {"kind": node.node_type}) for name, node in model.nodes())
    for name, link in model.links():
        graph.add_edge(link.start_node_name, link.end_node_name, name=name)
    return graph


def _from_graphml(path: Path) -> nx.Graph:
    try:
        return nx.read_graphml(path)
    except (ParseError, nx.NetworkXError, ValueError, KeyError) as error:
        raise DataError(
            f"Cannot read {path.name} ({first_line(error)}); save it with networkx.write_graphml"
        ) from error


def _matrix_in(path: Path) -> np.ndarray:
    matrices = [array for array in load_arrays(path).values() if array.ndim == 2]
    if len(matrices) != 1 or matrices[0].dtype.kind not in "biuf":
        raise DataError(
            f"{path.name} does not hold one matrix of numbers; save the adjacency alone"
        )
    return matrices[0]


def _from_bare_matrix(
    matrix: np.ndarray, sensors: Sequence[str], path: Path, settings: DataSettings
) -> nx.Graph:
    if settings.values != "real":
        raise DataError(
            f"{path.name} has no names, and counters are not kept in the order of the columns; "
            "give a DataFrame or a table with the counters' ids on both axes"
        )
    return _from_matrix(matrix, sensors, path)


def _from_matrix(matrix: np.ndarray, names: Sequence[str], path: Path) -> nx.Graph:
    if matrix.shape != (len(names), len(names)):
        raise DataError(
            f"The adjacency matrix in {path.name} has the shape {matrix.shape}, but there are "
            f"{len(names)} sensors; give a row and a column for each, in the readings' order"
        )
    if not (np.isfinite(matrix) & (matrix >= 0)).all():
        raise DataError(f"{path.name} has a negative or empty entry; give 0 where there is no link")
    linked = matrix * (1 - np.eye(len(matrix)))
    kind = nx.Graph if np.array_equal(linked, linked.T) else nx.DiGraph
    return nx.from_numpy_array(linked, create_using=kind, nodelist=list(names))


def _recognise(preview: Preview) -> tuple[int, dict[Key, int]]:
    """Take an edge list by its header, and anything else for a matrix."""
    for row, header in enumerate(preview.rows):
        if (places := locate(header, _EDGE_HEADERS)).keys() >= {"source", "target"}:
            return row, places
    filled = [row for row, cells in enumerate(preview.rows) if len(cells) > 1]
    if not filled:
        raise NoTableError("is no graph; give an adjacency matrix, or columns source and target")
    widest = Counter(len(preview.rows[row]) for row in filled).most_common(1)[0][0]
    row = next(row for row in filled if len(preview.rows[row]) == widest)
    return row, {Column(Role.COUNTER, str(place)): place for place in range(widest)}


def _matrix_of(table: Table, path: Path) -> tuple[np.ndarray, list[str] | None]:
    """Return a matrix and its names, which may be on both axes, above it, or absent."""
    columns = table.having(Role.COUNTER)
    header, left = [table.headers[column] for column in columns], table.cells[columns[0]].tolist()
    is_wide = len(columns) == len(table) + 1
    if is_wide and len(set(left)) == len(left) and set(header[1:]) == set(left):
        matrix = np.column_stack([table.numbers(column) for column in columns[1:]])
        return matrix[[left.index(name) for name in header[1:]]], header[1:]
    matrix = np.column_stack([table.numbers(column) for column in columns])
    if len(columns) == len(table):
        return matrix, header
    first, is_text = numbers.parse(header, whole=False, typed=table.typed)
    if is_wide and not is_text.any():
        return np.vstack([first, matrix]), None
    raise DataError(
        f"{path.name} is no edge list, and no square matrix; head an edge list "
        "source,target, and a matrix with the sensors' names"
    )


def _from_edges(table: Table, sensors: Sequence[str]) -> nx.Graph:
    for column in ("source", "target"):
        table.reject_empty(column, "is missing; give both ends of each link")
    edges = table.cells.astype(str)
    if "weight" in table:
        edges["weight"] = np.nan_to_num(table.numbers("weight"), nan=1.0)
    graph = nx.from_pandas_edgelist(
        edges, edge_attr=True if edges.shape[1] > 2 else None, create_using=nx.MultiDiGraph
    )
    # An edge list cannot name a node with no link. If most match, the others are such nodes.
    alone = [sensor for sensor in sensors if sensor not in graph]
    most_match = 0 < 2 * len(alone) < len(sensors) and set(graph) <= set(sensors)
    if most_match and "name" not in table:
        note(f"No link of the graph reaches {', '.join(alone)}")
        graph.add_nodes_from(alone)
    return graph
