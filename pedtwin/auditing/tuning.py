"""The settings of the timeline. `pedtwin audit_benchmark` halves and doubles each of them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Costs are in nats, which are the units of a log-likelihood.

    Attributes:
        fault_cost: What a departure from the normal must explain to be a fault.
        break_cost: What a lasting change must explain to be a new normal.
        day_cost: The cost of each day of a fault, so that the longer level is the normal one.
        wander_days: How long a street's passing ups and downs last.
        drift: How far a counter's normal moves in a year, in units of those ups and downs.
        ridge: How far the regression on the other counters is held back, as a share of each
            counter's own variance.
        least_strength: A weaker finding is not listed.
        least_change: A smaller change of level, as a log, is not listed.
    """

    fault_cost: float = 4.0
    break_cost: float = 11.0
    day_cost: float = 0.012
    wander_days: float = 20.0
    drift: float = 1.5
    ridge: float = 0.3
    least_strength: float = 2.8
    least_change: float = 0.1
