"""Any network of sensors as plain arrays, and the balances that its sensors close."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

NOWHERE = -1


@dataclass(frozen=True, eq=False)
class SensorNetwork:
    """J nodes joined by L links, with N sensors, each on a link or at a node.

    Attributes:
        ends: [L, 2] the node at either end of each link.
        weights: [L] how strongly each link ties its ends, if the graph says so, and else 1.
        is_source: [J] true at a reservoir, which gives or takes any amount.
        link_of, node_of: [N] where each sensor is; one of the two is `NOWHERE`.
        flow_sign: [N] what a reading adds to its link's flow from the first end to the second. It
            is 0 for a sensor that measures no flow.
        is_level: [N] true where the reading is in proportion to what its node stores.
    """

    nodes: tuple[str, ...]
    ends: np.ndarray
    weights: np.ndarray
    is_source: np.ndarray
    link_of: np.ndarray
    node_of: np.ndarray
    flow_sign: np.ndarray
    is_level: np.ndarray

    @classmethod
    def unlinked(cls, sensors: tuple[str, ...]) -> "SensorNetwork":
        """Return a node for each sensor, and no link."""
        size = len(sensors)
        return cls(
            nodes=sensors,
            ends=np.zeros((0, 2), np.int64),
            weights=np.zeros(0),
            is_source=np.zeros(size, bool),
            link_of=np.full(size, NOWHERE),
            node_of=np.arange(size),
            flow_sign=np.zeros(size),
            is_level=np.zeros(size, bool),
        )

    def of_sensors(self, kept: np.ndarray) -> "SensorNetwork":
        """Return the network with the sensors at the indices `kept` alone."""
        names = "link_of", "node_of", "flow_sign", "is_level"
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    @property
    def homes(self) -> np.ndarray:
        """[N] each sensor's node, or the first end of its link."""
        on_link = self.link_of != NOWHERE
        homes = self.node_of.copy()
        homes[on_link] = self.ends[self.link_of[on_link], 0]
        return homes

    def adjacency(self, links: np.ndarray | slice = slice(None)) -> sparse.csr_array:
        """Return [J, J] the weights of `links`, from their first end to their second."""
        size = len(self.nodes)
        return sparse.csr_array((self.weights[links], tuple(self.ends[links].T)), (size, size))

    def zones(self) -> np.ndarray:
        """Return [J] each node's zone: the nodes that it reaches without passing a flow meter."""
        # Imported here, since every audit loads this module and none needs zones.
        from scipy.sparse.csgraph import connected_components

        unmetered = np.ones(len(self.ends), bool)
        unmetered[self.link_of[self.flow_sign != 0]] = False
        return connected_components(self.adjacency(unmetered), directed=False)[1]


@dataclass(frozen=True)
class Balances:
    """R zones whose every way in is metered. What enters one is stored there, or used there.

    Attributes:
        inflow: [R, N] maps the readings to the net flow into each zone.
        levels: [R, N] marks the sensors of what each zone stores.
    """

    inflow: np.ndarray
    levels: np.ndarray

    def __len__(self) -> int:
        return len(self.inflow)

    @classmethod
    def of(cls, network: SensorNetwork) -> "Balances":
        """Return those of `network`. A zone with a reservoir, or with no meter, has none."""
        zones = network.zones()
        inflow = np.zeros((zones.max(initial=0) + 1, len(network.flow_sign)))
        meters = np.flatnonzero(network.flow_sign)
        left, entered = zones[network.ends[network.link_of[meters]]].T
        np.add.at(inflow, (entered, meters), network.flow_sign[meters])
        np.add.at(inflow, (left, meters), -network.flow_sign[meters])
        levels, tanks = np.zeros(inflow.shape, bool), np.flatnonzero(network.is_level)
        levels[zones[network.node_of[tanks]], tanks] = True
        closed = inflow.any(axis=1) & ~np.isin(np.arange(len(inflow)), zones[network.is_source])
        return cls(inflow[closed], levels[closed])
