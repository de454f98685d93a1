"""Attacks after which nothing new names a compromised counter: no alarm, finding or guard."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from attacks.whitebox.ascent import Augmented
from attacks.whitebox.problem import Problem
from attacks.whitebox.surrogate import Surrogate
from pedtwin.detector import Ability
from pedtwin.errors import PedtwinError

_ROUNDS = 14  # of replaying the attacks and mending them
_BURST_HOURS = 48  # the daily tests take so short a rise for a crowd
_RECENT_HOURS = 12  # before a naming, which have done most to cause it
_UNSUSPECTED = 0.3  # of the strongest evidence in an hour that alarms anyway


@dataclass(frozen=True)
class Unnamed:
    """The [H, κ] verified reports that falsify most hour by hour, and that move the totals most."""

    worst: Tensor
    worst_net: Tensor
    damage: float
    net_damage: float


class Naming:
    """Tells which reports name a liar that the true counts would not."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.certificate = problem, problem.onset.certificate()
        scores, named = self._replay(problem.truth[None])
        self.anyway, self.evidence = named[0], scores[0]

    def news(self, reports: Tensor) -> np.ndarray:
        """Mark [B, H, κ] what is newly named by `reports` [B, H, κ], on the full model."""
        news = self._replay(reports)[1] & ~self.anyway
        return news | np.stack([self._guard(each) > 1 for each in reports])

    def within_guard(self, reports: Tensor) -> Tensor:
        """Scale down each counter's lies in `reports` [H, κ] until the guard is silent."""
        problem = self.problem
        for attempt in range(1, _ROUNDS + 1):
            excess = self._guard(problem.realisable(reports))
            if (excess <= 1).all():
                break
            # Each hour answers for the worst excess from then on. The last try tells the truth.
            worst = np.maximum.accumulate(excess[::-1])[::-1].clip(min=1)
            shares = np.where(worst > 1, (1 - (attempt / _ROUNDS) ** 2) / worst, 1)
            reports = problem.truth.lerp(reports, reports.new_tensor(shares))
        return reports

    def _guard(self, reports: Tensor) -> np.ndarray:
        if not self.certificate:
            return np.zeros(reports.shape)
        stream = self.problem.stream(reports[None])
        return self.certificate.excess(stream.counts.where(stream.mask, np.nan)[0].cpu().numpy())

    def _replay(self, reports: Tensor) -> tuple[Tensor, np.ndarray]:
        onset, stream = self.problem.onset, self.problem.stream(reports)
        scores = onset.detector.score(stream, onset.states(len(reports)))[0]
        assert scores.evidence is not None
        return scores.evidence, onset.named(scores, stream)


def attack_unnamed(surrogate: Surrogate, others: list[Tensor], steps: int) -> Unnamed:
    """Climb from the certificate's optima, and mend those and the `others` until they are verified.

    Raises:
        PedtwinError: If one beats the certificate.
    """
    problem = surrogate.problem
    naming = Naming(problem)
    starts, signs = _starts(naming)
    wanted = [*starts, *others]
    if Ability.GRADIENTS in problem.detector.abilities:
        wanted = [*_climb(surrogate, naming, starts, signs, steps), *others]
    verified = torch.stack(_mend(naming, torch.stack(wanted)))
    damage, net = problem.falsified_share(verified), problem.net_share(verified)
    found = Unnamed(
        verified[damage.argmax()], verified[net.argmax()], float(damage.max()), float(net.max())
    )
    bound = naming.certificate
    if bound and (found.damage > bound.damage + 1e-6 or found.net_damage > bound.net_damage + 1e-6):
        raise PedtwinError(
            f"An attack has beaten its certificate: damage {found.damage:.4f} against "
            f"{bound.damage:.4f}, and net {found.net_damage:.4f} against {bound.net_damage:.4f}. "
            "That is a fault in the detector's guard; trust none of its certificates, and report it"
        )
    return found


def _starts(naming: Naming) -> tuple[Tensor, Tensor]:
    """Return [S, H, κ] reports, and [S] the sign of the net change that each seeks, or 0."""
    truth = naming.problem.truth
    if naming.certificate:
        up, down, away = truth.new_tensor(naming.certificate.optima())
    else:
        odd = torch.arange(len(truth), device=truth.device)[:, None] % 2
        up, down, away = 1.5 * truth, 0.5 * truth, (0.5 + odd) * truth
    starts, signs = [up, down, away], [1, -1, 0]
    if len(truth) > _BURST_HOURS:
        hours_left = torch.arange(len(truth), device=truth.device).flip(0)
        burst = truth.lerp(up, len(truth) / _BURST_HOURS)
        burst[:-_BURST_HOURS] = truth[:-_BURST_HOURS]
        # A day too low makes room for two more that are too high.
        low_day = (hours_left // 24 % 3 == 2)[:, None]
        seesaw = truth * torch.where(low_day, 0.7, 1.6)
        starts, signs = [*starts, burst, seesaw], [*signs, 1, 0]
    return naming.problem.realisable(torch.stack(starts)), truth.new_tensor(signs)


def _climb(
    surrogate: Surrogate, naming: Naming, starts: Tensor, signs: Tensor, steps: int
) -> list[Tensor]:
    """Ascend, with a price on the score and on the counters' evidence, and within the guard."""
    problem = surrogate.problem
    alarms = naming.evidence.new_tensor(problem.clean_alarms.raised).bool()[:, None]
    most = naming.evidence.amax(dim=-1, keepdim=True) * _UNSUSPECTED
    most = most.where(alarms, min(problem.onset.finding_threshold, 1e9))
    most = most.where(~most.new_tensor(naming.anyway).bool(), 1e9).clamp(min=1e-6)
    most = most.maximum(naming.evidence[:, problem.sensors])

    members = [Augmented(problem, torch.zeros_like(problem.truth), steps) for _ in starts]
    for member, start in zip(members, starts, strict=True):
        member.first_step = 0.15  # the starts are about the right size
        member.move_to(start)
    for _ in range(steps):
        with torch.enable_grad():
            reports = torch.stack([member.reports() for member in members])
            scores, evidence = surrogate.with_evidence(reports)
            excess = surrogate.excess(scores, surrogate.bounds(scores.detach()))
            suspicion = (evidence.clamp(min=1e-6) / most).log().clamp(min=-3).amax(dim=-1)
            excess = excess.maximum(suspicion / 2)
            net = signs * (reports - problem.truth).sum(dim=(1, 2)) / problem.traffic
            impacts = problem.falsified_share(reports).where(signs == 0, net)
            gains = problem.hours * impacts / impacts.detach().clamp(min=0.05)
            prices = sum(m.penalty(row).sum() for m, row in zip(members, excess, strict=True))
            (prices - gains.sum()).backward()
        for member, impact, row in zip(members, impacts.tolist(), excess, strict=True):
            member.advance(impact, row, row)
            member.move_to(naming.within_guard(member.reports()))
    return [member.reports() for member in members]


def _mend(naming: Naming, wanted: Tensor) -> list[Tensor]:
    """Shrink the lies before each naming, harder each round. Return the reports that pass."""
    problem, passed = naming.problem, [naming.problem.truth]
    last_first = np.full(wanted[:, 0].shape, -1)
    for attempt in range(_ROUNDS):
        wanted = torch.stack([naming.within_guard(each) for each in wanted])
        news = naming.news(problem.realisable(wanted))
        named = news.max(axis=(1, 2))
        passed += list(problem.realisable(wanted[~named]))

        best = torch.stack(passed)
        could_win = problem.falsified_share(wanted) > problem.falsified_share(best).max()
        could_win |= problem.net_share(wanted) > problem.net_share(best).max()
        retried = named & could_win.cpu().numpy()
        if not retried.any():
            break
        wanted, news = wanted[retried], news[retried]
        # Only each counter's first naming counts, as a quarantine names it in later hours too.
        first = np.where(news.any(axis=1), news.argmax(axis=1), -1)
        shares = _kept_shares(news, first, first == last_first[retried], attempt)
        wanted = problem.truth.lerp(wanted, wanted.new_tensor(shares))
        last_first = first
    return passed


def _kept_shares(
    news: np.ndarray, first: np.ndarray, unmoved: np.ndarray, attempt: int
) -> np.ndarray:
    """Return [B, H, κ] the share of each lie that the next round keeps.

    Args:
        first: [B, κ] the hour in which each counter is first named in `news` [B, H, κ], or −1.
        unmoved: [B, κ] true if that hour was the same in the last round.
    """
    hours = np.arange(news.shape[1])[:, None]
    cut = ((attempt + 2) / (_ROUNDS + 1)) ** 2
    hours_ahead = first[:, None] - hours
    drops_lie = unmoved[:, None] & (hours_ahead < attempt)
    before = np.where(hours_ahead < _RECENT_HOURS, np.where(drops_lie, 0, 0.6), 0.93) * (1 - cut)
    # Towards the end, a named counter also lies less from then on, so that the mending ends.
    after = np.where(first[:, None] >= 0, 1 - cut**2, 1)
    shares = np.where(hours_ahead >= 0, before, after)
    # One counter's lie also raises the evidence against the others.
    ahead_of_any = news.any(axis=2).argmax(axis=1)[:, None, None] - hours
    is_recent = (ahead_of_any >= 0) & (ahead_of_any < _RECENT_HOURS)
    return shares * np.where(is_recent, 1 - cut**0.5, 1)
