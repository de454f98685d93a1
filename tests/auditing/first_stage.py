"""Runs the audit's first stage on a grid of counts."""

import numpy as np

from pedtwin.auditing.exact import exact_findings
from pedtwin.data.days import LocalDays
from pedtwin.faults import Readings
from tests.findings.towns import ZONE


def readings_of(grid):
    return Readings(grid.to_numpy(np.float32), LocalDays(grid.index, ZONE), list(grid.columns))


def exact_of(grid):
    return exact_findings(readings_of(grid))


def faults_in(grid):
    return readings_of(grid), exact_of(grid).found


def found_in(grid):
    return sorted((f.counter, f.kind, f.start, f.stop) for f in exact_of(grid).found)
