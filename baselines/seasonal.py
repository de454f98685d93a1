"""The base of the detectors that start from each counter's typical week."""

from collections.abc import Sequence

from pedtwin.components import SeasonalProfile
from pedtwin.data import WEEK_HOURS, Site, Stream
from pedtwin.detector import Detector


class SeasonalDetector(Detector):
    """Fits `profile` on the training split. On raw counts, every rush hour would be a shift.

    Args:
        recent_weeks: Fit on the last weeks of training alone. Nothing here adapts, so years in
            which the city was busier would make every later hour look low.
    """

    def __init__(self, site: Site, recent_weeks: int | None = None) -> None:
        super().__init__(site)
        self.profile = SeasonalProfile(site.n_sensors)
        self.recent_weeks = recent_weeks

    def fit_statistics(self, train: Sequence[Stream]) -> None:
        if self.recent_weeks:
            train = _latest(train, self.recent_weeks * WEEK_HOURS)
        self.profile.fit(train)
        self.fit_model(train)

    def fit_model(self, train: Sequence[Stream]) -> None:
        """Fit the rest, on the hours that `profile` was fitted on."""


def _latest(blocks: Sequence[Stream], hours: int) -> list[Stream]:
    kept: list[Stream] = []
    for block in reversed(blocks):
        if hours > 0:
            kept.insert(0, block.hours(max(block.n_hours - hours, 0), None))
        hours -= block.n_hours
    return kept
