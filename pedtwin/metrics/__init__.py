"""Measures of fidelity and of detection. An undefined value is None, never a silent 0."""

# Keep these imports eager. Two functions share their module's name, and a module that is first
# imported later would take its function's place.
from pedtwin.metrics.alarms import Affiliation, Batadal, affiliation, batadal, point_adjusted_f1
from pedtwin.metrics.delays import DelaySummary, attributable_delay, delay, summarise_delays
from pedtwin.metrics.fidelity import coverage, crps, kl, mae
from pedtwin.metrics.modules import (
    AffiliationMetric,
    CoverageMetric,
    CrpsMetric,
    DelayMetric,
    KlMetric,
    MaeMetric,
    PateMetric,
    PointAdjustedF1Metric,
    VusMetric,
)
from pedtwin.metrics.pate import pate
from pedtwin.metrics.vus import Vus, vus

__all__ = [
    "Affiliation",
    "AffiliationMetric",
    "Batadal",
    "CoverageMetric",
    "CrpsMetric",
    "DelayMetric",
    "DelaySummary",
    "KlMetric",
    "MaeMetric",
    "PateMetric",
    "PointAdjustedF1Metric",
    "Vus",
    "VusMetric",
    "affiliation",
    "attributable_delay",
    "batadal",
    "coverage",
    "crps",
    "delay",
    "kl",
    "mae",
    "pate",
    "point_adjusted_f1",
    "summarise_delays",
    "vus",
]
