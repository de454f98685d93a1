"""The base of the detectors that start from each counter's typical week."""

from collections.abc import Sequence

from torch import Tensor

from baselines.rolling import RollingReference
from pedtwin.components import SeasonalProfile
from pedtwin.data import Site, Stream
from pedtwin.detector import Detector, State


class SeasonalDetector(Detector):
    """Fits `profile` on the training split. On raw counts, every rush hour would be a shift.

    Args:
        recent_weeks: Fit on the last weeks of training alone. Nothing here adapts, so years in
            which the city was busier would make every later hour look low.
        reference_weeks: Take `residuals` from a rolling reference of this many weeks instead.
    """

    def __init__(
        self, site: Site, recent_weeks: int | None = None, reference_weeks: int | None = None
    ) -> None:
        super().__init__(site)
        self.profile = SeasonalProfile.of(site)
        self.recent_weeks = recent_weeks
        self.reference = None
        if reference_weeks:
            self.reference = RollingReference(site, reference_weeks)
            self.warmup_hours = self.reference.hours

    def fit_statistics(self, train: Sequence[Stream]) -> None:
        if self.recent_weeks:
            train = _latest(train, self.recent_weeks * 7 * self.site.rows_per_day)
        self.profile.fit(train)
        if self.reference:
            self.reference.fit(train)
        self.fit_model(train)

    def fit_model(self, train: Sequence[Stream]) -> None:
        """Fit the rest, on the hours that `profile` was fitted on."""

    def initial_state(self, n_streams: int) -> State:
        return self.reference.initial_state(n_streams) if self.reference else {}

    def residuals(self, stream: Stream, state: State) -> tuple[Tensor, Tensor, State]:
        """Return [B, T, N] standardised residuals, [B, T, N] where they are known, and a state."""
        if self.reference:
            return self.reference(stream, state)
        return self.profile(stream), stream.mask, state


def _latest(blocks: Sequence[Stream], hours: int) -> list[Stream]:
    kept: list[Stream] = []
    for block in reversed(blocks):
        if hours > 0:
            kept.insert(0, block.hours(max(block.n_hours - hours, 0), None))
        hours -= block.n_hours
    return kept
