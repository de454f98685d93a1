"""Graph WaveNet."""

import networkx as nx
import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from baselines.forecast.base import Forecaster
from baselines.layers import counter_channels, perceptron
from baselines.windowed import Window
from pedtwin.data import COVARIATES, Site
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

    Args:
        blocks: Pairs of layers with dilations 1 and 2. The window is 3 hours for each, and 1 more.
        learn_graph: Whether to add the self-adaptive graph.
    """

    needs_streets = True

    given: Tensor

    def __init__(
        self,
        site: Site,
        *,
        blocks: PositiveInt = 2,
        width: PositiveInt = 24,
        skip_width: PositiveInt = 64,
        learn_graph: bool = True,
        dropout: Fraction = 0.0,
        batch_size: PositiveInt = 16,
        stride: PositiveInt = 10,
        learning_rate: PositiveFloat = 0.005,
    ) -> None:
        super().__init__(site, 3 * blocks + 1, batch_size, stride, learning_rate)
        self.dilations, self.learn_graph = [1, 2] * blocks, learn_graph
        self.register_buffer("given", torch.tensor(walking_kernel(site), dtype=torch.float32))
        self.embeddings = nn.Parameter(torch.randn(2, site.n_sensors, _EMBEDDING * learn_graph))
        self.lift = nn.Linear(1 + len(COVARIATES), width)
        self.gates = nn.ModuleList(nn.Linear(2 * width, 2 * width) for _ in self.dilations)
        self.skips = nn.ModuleList(nn.Linear(width, skip_width) for _ in self.dilations)
        hops = 1 + 2 * (1 + learn_graph)
        self.mixes = nn.ModuleList(nn.Linear(hops * width, width) for _ in self.dilations[1:])
        self.norms = nn.ModuleList(nn.BatchNorm1d(width) for _ in self.dilations[1:])
        self.dropout = nn.Dropout(dropout)
        self.head = nn.Sequential(nn.ReLU(), perceptron([skip_width, 2 * skip_width, 1]))

    def graphs(self) -> list[Tensor]:
        """Return [N, N] transition matrices, whose rows sum to 1."""
        learned = (self.embeddings[0] @ self.embeddings[1].T).relu().softmax(dim=1)
        return [self.given, learned] if self.learn_graph else [self.given]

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
                    hops += [near := graph.T @ gated, graph.T @ near]
                mixed = self.dropout(self.mixes[layer](torch.cat(hops, -1))) + hidden[:, dilation:]
                hidden = self.norms[layer](mixed.flatten(end_dim=2)).view_as(mixed)
        return self.head(torch.stack(skips).sum(dim=0))[..., 0]

    def penalty(self, errors: Tensor) -> Tensor:
        return errors.abs()


def walking_kernel(site: Site) -> np.ndarray:
    """Return [N, N] exp(−d² / σ²) of walking distances, cut off and with rows that sum to 1."""
    graph, network = site.graph, nx.MultiGraph()
    # Each street's midpoint is a node, half its length from either end.
    for street, (ends, length) in enumerate(zip(graph.ends.tolist(), graph.lengths, strict=True)):
        network.add_weighted_edges_from((street, ("junction", end), length / 2) for end in ends)
    streets = site.streets.tolist()
    reached = (nx.single_source_dijkstra_path_length(network, street) for street in streets)
    distances = np.array([[metres[street] for street in streets] for metres in reached])
    kernel = np.exp(-((distances / max(distances.std(), 1)) ** 2))
    kernel[kernel < _KERNEL_CUTOFF] = 0
    return kernel / kernel.sum(axis=1, keepdims=True)
