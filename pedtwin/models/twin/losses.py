"""The four terms of the training loss, before their weights."""

from torch import Tensor

from pedtwin.data.stream import Stream
from pedtwin.models.twin.network import Estimate
from pedtwin.models.twin.patches import Patch


def loss_terms(
    estimate: Estimate, stream: Stream, envelope: Tensor, patch: Patch
) -> dict[str, Tensor]:
    """Return scalars. Each is a mean, so that its weight means the same in a city of any size.

    observation: Negative log-likelihood of a reading; masked entries add nothing.
    conservation: Squared residual of a junction in an hour, in flow units².
    smoothness: Squared change of a segment's flow from one hour to the next, in flow units².
    sink: The `envelope` [R] of a junction, in flow units.
    """
    log_likelihood = estimate.forecast.log_prob(stream.counts) * stream.mask
    return {
        "observation": -log_likelihood.mean(),
        "conservation": (estimate.residual.square() @ patch.balance_weights).mean(),
        "smoothness": (estimate.flows.diff(dim=1).square() @ patch.segment_weights).mean(),
        "sink": envelope.sum() / max(len(envelope), 1),
    }
