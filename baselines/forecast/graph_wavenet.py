"""Graph WaveNet."""

import networkx as nx
import numpy as np
import torch
from pydantic import NonNegativeInt, PositiveFloat, PositiveInt
from scipy.sparse.csgraph import shortest_path
from torch import Tensor, nn

from baselines.forecast.base import Forecaster
from baselines.layers import counter_channels, perceptron
from baselines.windowed import Window
from pedtwin.data import COVARIATES, Site
from pedtwin.errors import ConfigError
from pedtwin.plugins import Fraction

_EMBEDDING = 10
_KERNEL_CUTOFF = 0.1


class GraphWaveNet(Forecaster):
    """Gated dilated convolutions in time, and diffusion over a given and a learned graph.

    Wu, Pan, Long, Jiang and Zhang, "Graph WaveNet for Deep Spatial-Temporal Graph Modeling", IJCAI
    2019. The given graph is a Gaussian kernel of walking distances between counters. Departures:
    that graph is symmetric, so it has one direction of diffusion; all covariates are channels;
    the loss is on scaled readings, and zeros count; and the last layer has no graph convolution,
    which could not reach the output.

    A city with no streets takes straight-line distances. If positions are missing too, the learned
    graph works alone, which is one of the publication's variants.

    Args:
        blocks: Pairs of layers with dilations 1 and 2. The window is 3 hours for each, and 1 more.
        learn_graph: Whether to add the self-adaptive graph.
        seasonal_weeks: Predict deviations from each hour's median in this many past weeks.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    absolute_loss = True
    given: Tensor | None

    def __init__(
        self,
        site: Site,
        *,
        blocks: PositiveInt = 2,
        width: PositiveInt = 24,
        skip_width: PositiveInt = 64,
        learn_graph: bool = True,
        dropout: Fraction = 0.0,
        seasonal_weeks: NonNegativeInt = 0,
        batch_size: PositiveInt = 16,
        stride: PositiveInt = 10,
        learning_rate: PositiveFloat = 0.005,
    ) -> None:
        super().__init__(site, 3 * blocks + 1, batch_size, stride, learning_rate, seasonal_weeks)
        self.dilations, self.learn_graph = [1, 2] * blocks, learn_graph
        kernel = given_kernel(site)
        if kernel is None and not learn_graph:
            raise ConfigError(
                "model.learn_graph=false needs a graph; give data.sensors or data.graph"
            )
        self.register_buffer("given", None if kernel is None else torch.tensor(kernel).float())
        self.embeddings = nn.Parameter(torch.randn(2, site.n_sensors, _EMBEDDING * learn_graph))
        self.lift = nn.Linear(1 + len(COVARIATES), width)
        self.gates = nn.ModuleList(nn.Linear(2 * width, 2 * width) for _ in self.dilations)
        self.skips = nn.ModuleList(nn.Linear(width, skip_width) for _ in self.dilations)
        hops = 1 + 2 * ((kernel is not None) + learn_graph)
        self.mixes = nn.ModuleList(nn.Linear(hops * width, width) for _ in self.dilations[1:])
        self.norms = nn.ModuleList(nn.BatchNorm1d(width) for _ in self.dilations[1:])
        self.dropout = nn.Dropout(dropout)
        self.head = nn.Sequential(nn.ReLU(), perceptron([skip_width, 2 * skip_width, 1]))

    def graphs(self) -> list[Tensor]:
        """Return [N, N] transition matrices, whose rows sum to 1."""
        graphs = [] if self.given is None else [self.given]
        if self.learn_graph:
            graphs.append((self.embeddings[0] @ self.embeddings[1].T).relu().softmax(dim=1))
        return graphs

    def forward(self, past: Window) -> Tensor:
        hidden, graphs = self.lift(counter_channels(past.values, past.covariates)), self.graphs()
        skips = []
        for layer, dilation in enumerate(self.dilations):
            pairs = torch.cat([hidden[:, :-dilation], hidden[:, dilation:]], dim=-1)
            signal, gate = self.gates[layer](pairs).chunk(2, dim=-1)
            gated = signal.tanh() * gate.sigmoid()
            skips.append(self.skips[layer](gated[:, -1]))
            if layer < len(self.mixes):
                hops = [gated]
                for graph in graphs:
                    one_hop = graph.T @ gated
                    hops += [one_hop, graph.T @ one_hop]
                mixed = self.dropout(self.mixes[layer](torch.cat(hops, -1))) + hidden[:, dilation:]
                hidden = self.norms[layer](mixed.flatten(end_dim=2)).view_as(mixed)
        return self.head(torch.stack(skips).sum(dim=0))[..., 0]


def given_kernel(site: Site) -> np.ndarray | None:
    """Return [N, N] how near each sensor is to each other, by whatever the site knows."""
    if site.network is None:
        return walking_kernel(site) if site.has_streets else straight_kernel(site)
    homes, links = site.network.homes, site.network.adjacency()
    if (direct := links[homes][:, homes].toarray()).any(axis=0).mean() > 0.5:
        kernel = np.maximum(direct, direct.T) + direct.max() * np.eye(len(homes))
        return kernel / kernel.sum(axis=1, keepdims=True)
    # Most sensors are no neighbours of another, so the links between them are counted.
    hops = shortest_path(links, directed=False, unweighted=True, indices=homes)[:, homes]
    return _kernel(np.nan_to_num(hops, posinf=len(site.network.nodes)))


def walking_kernel(site: Site) -> np.ndarray:
    """Return [N, N] the kernel of distances along the streets."""
    graph, network = site.graph, nx.MultiGraph()
    # Each street's midpoint is a node, half its length from either end.
    for street, (ends, length) in enumerate(zip(graph.ends.tolist(), graph.lengths, strict=True)):
        network.add_weighted_edges_from((street, ("junction", end), length / 2) for end in ends)
    streets = site.streets.tolist()
    reached = (nx.single_source_dijkstra_path_length(network, street) for street in streets)
    return _kernel(np.array([[metres[street] for street in streets] for metres in reached]))


def straight_kernel(site: Site) -> np.ndarray | None:
    """Return [N, N] the kernel of straight-line distances, if all positions are known."""
    distances = np.linalg.norm(site.positions[:, None] - site.positions, axis=-1)
    return _kernel(distances) if np.isfinite(distances).all() else None


def _kernel(distances: np.ndarray) -> np.ndarray:
    """Return exp(−d² / σ²), cut off and with rows that sum to 1."""
    kernel = np.exp(-((distances / max(distances.std(), 1)) ** 2))
    kernel[kernel < _KERNEL_CUTOFF] = 0
    return kernel / kernel.sum(axis=1, keepdims=True)
