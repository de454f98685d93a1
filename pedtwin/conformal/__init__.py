"""Threshold rules: they turn scores into alarms."""

from pedtwin.conformal.rules import (
    AdaptiveConformal,
    Alarms,
    GuardedConformal,
    Rule,
    SigmaRule,
    SplitConformal,
    match_far,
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
