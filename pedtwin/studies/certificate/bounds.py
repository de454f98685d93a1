"""What the guard certifies in a city's test split. It needs no trained model."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pedtwin.auditing.assurance import Calendar, margin_of_error
from pedtwin.auditing.guard import Guard
from pedtwin.data.city import City
from pedtwin.data.splits import Span
from pedtwin.data.stream import WEEK_HOURS
from pedtwin.evaluation.load import CleanFindings
from pedtwin.evaluation.plan import plan_attacks
from pedtwin.findings.certificate import Certificate
from pedtwin.threats import AttackSettings, Episode

KAPPAS, WEEKS, WIDTHS = (1, 2, 5, 10, 15, 20), (1, 2, 4, 8), (0.5, 0.7, 0.85, 1, 1.25, 1.5)
_LEAD_IN = 7 * WEEK_HOURS  # before the validation split, as the hardened twin has
_HALVINGS = 8


class GuardedCity:
    """Runs `guard` over a city's clean hours."""

    def __init__(self, city: City, guard: Guard) -> None:
        self.city, self.guard, first = city, guard, city.splits.validation.start
        self.first = max(first - _LEAD_IN, city.splits.history_start(first))
        stream = city.stream(Span(0, len(city.counts)))
        hour, slot = stream.week_hour[0].numpy(), stream.slot[0].numpy()
        self.calendar = Calendar(hour, slot, slot == hour)

    def findings(self) -> CleanFindings:
        """Return the guard's own findings in the test split."""
        test, blank = self.city.splits.test, self.guard.blank(self.city.site.n_sensors)
        checks = self.guard(*self._hours(Span(self.first, test.stop)), blank)[0]
        read = ~np.isnan(self.city.counts[test.rows])
        return CleanFindings(np.where(read, checks.flagged[-len(test) :], -np.inf), 0.5)

    def certificates(self, episodes: Sequence[Episode]) -> Iterator[Certificate]:
        """Yield one for each episode, in order of time."""
        row, memory = self.first, self.guard.blank(self.city.site.n_sensors)
        for episode in sorted(episodes, key=lambda episode: episode.span.start):
            if episode.span.start > row:
                memory = self.guard(*self._hours(Span(row, episode.span.start)), memory)[1]
            row, liars = episode.span.start, list(episode.sensors)
            hours = self._hours(episode.span)
            yield Certificate(self.guard, memory, *hours, liars, self.city.saturation[liars])

    def _hours(self, span: Span) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        counts = self.city.counts[span.rows].astype(np.float32)
        return counts, self.calendar.slot[span.rows], self.calendar.ordinary[span.rows]


def curves(city: City, attack: AttackSettings) -> pd.DataFrame:
    """Return the mean bounds as κ, the horizon and the guard's width each leave `attack`'s."""
    usual = {"kappa": attack.kappa, "horizon": attack.horizon, "width": 1}
    values = {
        "kappa": [k for k in KAPPAS if k < city.site.n_sensors / 2],
        "horizon": [h for w in WEEKS if (h := w * WEEK_HOURS) <= len(city.splits.test)],
        "width": WIDTHS,
    }
    rows = []
    for varied, choices in values.items():
        for choice in choices:
            point = usual | {varied: choice}
            guarded = GuardedCity(city, Guard(point["width"]))
            episodes = plan_attacks(city, attack.model_copy(update=point)).episodes
            bounds = [(bound.damage, bound.net_damage) for bound in guarded.certificates(episodes)]
            (damage, net), findings = np.mean(bounds, axis=0), guarded.findings()
            found = {"load": findings.load, "covered": findings.covered}
            rows.append({"varied": varied, **point, "damage": damage, "net_damage": net, **found})
    return pd.DataFrame(rows)


def assurance(city: City, attack: AttackSettings) -> dict[str, float]:
    """Measure the promise that an unflagged week is within its margin of the truth.

    The liars know the truth, and push their totals to the guard's limit in the worse direction.
    `held_by_limit` is the control: the margin without the honest error's quantile.
    """
    guarded, weeks = GuardedCity(city, Guard()), []
    for certificate in guarded.certificates(plan_attacks(city, attack).episodes):
        liars, truth = certificate.sensors, certificate.counts
        clean, total = certificate.checks(truth), np.nansum(truth[:, liars], axis=0)
        lies = []
        for wanted in certificate.optima()[:2]:
            counts = _at_the_limit(certificate, wanted)
            checks = certificate.checks(counts)
            lie = abs(np.nansum(counts[:, liars], axis=0) - total) * ~checks.flagged[-1, liars]
            lies.append(lie / checks.usual[-1, liars])
        within = margin_of_error(guarded.guard, clean.usual[-1, liars]) / total.clip(min=1)
        week = {"flagged": clean.flagged[-1, liars], "within": within, "lie": np.max(lies, axis=0)}
        weeks.append(pd.DataFrame(week)[total > 0])
    table = pd.concat(weeks).dropna()
    unflagged = table[~table["flagged"]]
    return {
        "weeks": len(table),
        "load": guarded.findings().load,
        "flagged": table["flagged"].mean(),
        "within": unflagged["within"].median(),
        "held": (unflagged["lie"] <= margin_of_error(guarded.guard, np.ones(()))).mean(),
        "held_by_limit": (unflagged["lie"] <= guarded.guard.limits.min()).mean(),
    }


def _at_the_limit(certificate: Certificate, wanted: np.ndarray) -> np.ndarray:
    """Return [H, N] counts as far towards the reports `wanted` as leaves the week unflagged."""
    liars, truth = certificate.sensors, certificate.counts
    shares, counts = np.zeros(len(liars)), truth.copy()
    for halving in range(_HALVINGS):
        tried = shares + 0.6**halving
        counts[:, liars] = (truth[:, liars] + tried * (wanted - truth[:, liars])).clip(min=0)
        shares = np.where(certificate.checks(counts).flagged[-1, liars], shares, tried)
    counts[:, liars] = (truth[:, liars] + shares * (wanted - truth[:, liars])).clip(min=0)
    return counts
