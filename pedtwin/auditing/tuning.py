"""The settings that move the audit's results. `pedtwin audit_benchmark` halves and doubles each.

Five more values are constants, because halving or doubling them moved no figure by over four
points: the costs of a break and of a fault's day, the length of the ups and downs, the drift and
the ridge.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """How much it takes to make a finding.

    Attributes:
        fault_cost: What a departure from the normal must explain to be a fault. It is in nats,
            which are the units of a log-likelihood.
        least_strength: A weaker finding is not listed.
        least_change: A smaller change of level, as a log, is not listed.
    """

    fault_cost: float = 4.0
    least_strength: float = 2.8
    least_change: float = 0.1
