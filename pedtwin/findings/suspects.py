"""The counters that a detector blames for an alarm, with whatever details it gives."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pedtwin._core.storage import stamp
from pedtwin.data.city import Site
from pedtwin.detector import KINDS, Scores
from pedtwin.findings.record import Record

_MAX_SUSPECTS = 5
_LEAST_SHARE = 0.4  # of the strongest evidence


@dataclass(frozen=True)
class Suspect:
    """A counter in one hour. Counts are pedestrians; what the detector cannot say is None.

    Attributes:
        believed: What it would have counted if honest. Without attribution, the forecast.
        ratio: Its readings since the onset, over what was believed.
    """

    sensor: str
    name: str
    evidence: float
    observed: float | None
    believed: float | None
    kind: str | None = None
    onset: str | None = None
    ratio: float | None = None
    quarantined: bool = False


def suspected(scores: Scores, alarms: np.ndarray) -> np.ndarray:
    """Mark [B, T, N] the counters behind the `alarms` [B, T], and those in quarantine."""
    assert scores.evidence is not None
    evidence = scores.evidence.cpu().numpy()
    order = np.argsort(-evidence, axis=-1, kind="stable")
    named = np.zeros(evidence.shape, bool)
    np.put_along_axis(named, order[..., :_MAX_SUSPECTS], alarms[..., None], axis=-1)
    named &= (evidence >= _LEAST_SHARE * evidence.max(axis=-1, keepdims=True)) & (evidence > 0)
    return named | scores.attribution.quarantined.cpu().numpy() if scores.attribution else named


def suspects_in(hour: Record, site: Site, alarm: bool) -> list[Suspect]:
    """Return those behind an `alarm` and those in quarantine, the most suspicious first."""
    scores, stream = hour.scores, hour.stream
    if scores.evidence is None:
        return []
    evidence = scores.evidence[0, 0].numpy()
    believed = believed_counts(hour)
    order = np.argsort(-evidence, kind="stable")
    named = suspected(scores, np.array([[alarm]]))[0, 0]
    attribution = scores.attribution and scores.attribution.map(lambda tensor: tensor[0, 0])
    rounded = partial(round, ndigits=1) if site.has_counts else _significant

    suspects = []
    for index in order[named[order]].tolist():
        observed = None
        if stream.mask[0, 0, index]:
            reading = float(stream.counts[0, 0, index])
            observed = int(reading) if site.has_counts else _significant(reading)
        details = {}
        if attribution:
            details = {
                "kind": _kind_for_ratio(
                    KINDS[attribution.kind[index]], float(attribution.ratio[index])
                ),
                "onset": stamp(int(stream.time[0, 0] - 3600 * attribution.age[index])),
                "ratio": round(float(attribution.ratio[index]), 3),
                "quarantined": bool(attribution.quarantined[index]),
            }
        suspects.append(
            Suspect(
                sensor=site.sensors[index],
                name=site.labels[index],
                evidence=round(float(evidence[index]), 3),
                observed=observed,
                believed=None if believed is None else rounded(float(believed[index])),
                **details,  # type: ignore[arg-type]
            )
        )
    return suspects


def _significant(value: float) -> float:
    return float(f"{value:.6g}")


def _kind_for_ratio(kind: str, ratio: float) -> str:
    """Return the kind that agrees with `ratio`, which may have crossed 1 since the onset."""
    if kind in ("overcount", "added") and ratio < 1:
        return "undercount"
    return "overcount" if kind == "undercount" and ratio > 1 else kind


def believed_counts(hour: Record) -> np.ndarray | None:
    """Return [N] the detector's best estimate of each count, made without that reading."""
    scores = hour.scores
    if scores.attribution:
        return scores.attribution.believed[0, 0].numpy()
    return scores.forecast.mean[0, 0].numpy() if scores.forecast else None
