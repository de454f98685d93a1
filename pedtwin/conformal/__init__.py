"""Threshold rules: they turn scores into alarms."""

from pedtwin.conformal.matching import match_far
from pedtwin.conformal.rules import (
    AdaptiveConformal,
    Alarms,
    GuardedConformal,
    Rule,
    SigmaRule,
    SplitConformal,
)

__all__ = [
    "AdaptiveConformal",
    "Alarms",
    "GuardedConformal",
    "Rule",
    "SigmaRule",
    "SplitConformal",
    "match_far",
]
