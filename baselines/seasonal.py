"""The base of the detectors that start from each counter's typical week."""

from collections.abc import Sequence

from pedtwin.components.seasonal import SeasonalProfile
from pedtwin.data import Site, Stream
from pedtwin.detector import Detector


class SeasonalDetector(Detector):
    """Fits `profile` on the training split. On raw counts, every rush hour would be a shift."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.profile = SeasonalProfile(site.n_sensors)

    def fit_statistics(self, train: Sequence[Stream]) -> None:
        self.profile.fit(train)
