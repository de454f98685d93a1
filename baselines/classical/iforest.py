"""The isolation forest."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
import torch
from pydantic import Field, PositiveInt
from sklearn import ensemble
from torch import Tensor

from baselines.seasonal import SeasonalDetector
from pedtwin.data import Site, Stream
from pedtwin.detector import Ability, Scores, State


class IsolationForest(SeasonalDetector):
    """How few random cuts isolate the hour's vector of seasonal residuals.

    Liu, Ting and Zhou, "Isolation Forest", ICDM 2008. scikit-learn grows the trees, and they are
    kept as tensors, so a checkpoint needs no pickle. A masked counter has a residual of 0.

    Each cut changes the expected length of the path. A counter's evidence is what the cuts on its
    residual took off that length, so the score is 2 to the power of the total evidence less 1.

    Args:
        sample: Training hours for each tree.
        recent_weeks: Fit on the last weeks of training alone; null takes them all.

    Attributes:
        feature, cut: [trees, nodes] a node sends x to its second child if x[feature] > cut.
        children_of: [trees, nodes, 2]; a leaf is its own child.
        path_length: [trees, nodes] h / c(ψ) for a point that ends at that node.
    """

    abilities = frozenset({Ability.EVIDENCE})
    feature: Tensor
    cut: Tensor
    children_of: Tensor
    path_length: Tensor

    def __init__(
        self,
        site: Site,
        *,
        trees: PositiveInt = 100,
        sample: Annotated[int, Field(ge=2)] = 256,
        recent_weeks: PositiveInt | None = None,
    ) -> None:
        super().__init__(site, recent_weeks)
        self.trees, self.sample = trees, sample
        shape = trees, 2 * sample - 1
        self.register_buffer("feature", torch.zeros(shape, dtype=torch.long))
        self.register_buffer("cut", torch.zeros(shape))
        self.register_buffer("children_of", torch.zeros(*shape, 2, dtype=torch.long))
        self.register_buffer("path_length", torch.zeros(shape))

    def fit_model(self, train: Sequence[Stream]) -> None:
        rows = self.profile(Stream.concatenate(train))[0].cpu().numpy()
        sample = min(self.sample, len(rows))
        seed = int(torch.randint(2**31, ()))
        self.adopt(
            ensemble.IsolationForest(
                n_estimators=self.trees, max_samples=sample, random_state=seed
            ).fit(rows)
        )

    def adopt(self, forest: ensemble.IsolationForest) -> None:
        """Copy the trees of a fitted forest."""
        for index, tree in enumerate(estimator.tree_ for estimator in forest.estimators_):
            nodes = np.arange(tree.node_count)
            children = np.column_stack([tree.children_left, tree.children_right])
            length = tree.compute_node_depths() - 1 + mean_path_length(tree.n_node_samples)
            for buffer, values in (
                (self.feature, np.maximum(tree.feature, 0)),
                (self.cut, tree.threshold),
                (self.children_of, np.where(children < 0, nodes[:, None], children)),
                (self.path_length, length / mean_path_length(np.array(forest.max_samples_))),
            ):
                buffer[index, : len(nodes)] = torch.tensor(values).to(buffer)

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        z = self.profile(stream)
        tree = torch.arange(self.trees, device=z.device)
        node = tree.new_zeros(stream.n_streams, stream.n_hours, self.trees)
        length, saved = self.path_length[tree, node], torch.zeros_like(z)
        for _ in range(math.ceil(math.log2(self.sample))):
            counter = self.feature[tree, node]
            right = z.gather(-1, counter) > self.cut[tree, node]
            node = self.children_of[tree, node, right.long()]
            before, length = length, self.path_length[tree, node]
            saved.scatter_add_(-1, counter, before - length)
        evidence = saved / self.trees * stream.mask
        return Scores(2 ** -length.mean(dim=-1), evidence=evidence), state


def mean_path_length(size: np.ndarray) -> np.ndarray:
    """Return c(n), the mean depth at which a point is isolated among `size` points."""
    harmonic = np.log(np.maximum(size - 1, 1)) + np.euler_gamma
    return np.where(size > 2, 2 * harmonic - 2 * (size - 1) / size, size - 1.0)
