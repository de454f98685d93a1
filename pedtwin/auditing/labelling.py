"""Says which segments of a daily series are sound, with its whole history in view.

Two sound stretches in a row must agree in level, whatever lies between them, or else pay for a
break. The stretches between them pay for being faults. Dynamic programming finds the cheapest
account, so a return to the normal ends a fault after a week or after a year.
"""

from itertools import pairwise

import numpy as np

from pedtwin._core.robust import median
from pedtwin.auditing.noise import Noise
from pedtwin.auditing.smoothing import Change
from pedtwin.auditing.tuning import Tuning
from pedtwin.faults.scaling import LARGE_FALL

_BREAK_COST = 11.0  # nats that a lasting change must explain to be a new normal
_DAY_COST = 0.012  # nats for each day of a fault, so that the longer level is the normal one
_LEAST_DAYS = 10  # of a segment that can set the normal
_LEAST_RETURN = 2  # days at the record's end that can be a return to an earlier normal
_SETTLING_DAYS = 90  # at a counter's start
_END_DAYS = 28  # from which the level at either end of a piece is taken
# Streets seldom fall or rise so far for good, so such a change stays a fault for longer.
_LARGE_FALL = np.log(LARGE_FALL)
_LARGE_RISE = np.log(2.0)
_LARGE_DISCOUNT = 0.25  # of a day's cost
_UNRETURNED = 6.0  # times a day's cost, where no return to the normal bears a fault out
_STAGE = 0.2  # a change of level that short segments between do not account for
_RISE = 1.25  # times a day's cost, since a faulty counter more often misses people than adds them
_GRADUAL = 1.0  # times a fault's cost, that is added for an end at which there is no jump
_YEAR_COST = 2.0  # nats, times the square of a fault's years, since few are mended after so long
_FAR_VOTE = 0.15  # of a day that is near neither level, against a break before it
_OPEN_END = 0.5  # the same, for a fault that reaches the first day of the record or the last
_MOST_AT_FIRST = 0.25  # of a record, that a fault from its first day may take up


def propose_changes(
    values: np.ndarray, jumps: np.ndarray, noise: Noise, piece_days: int, tuning: Tuning
) -> list[Change]:
    """Return what may be the breaks and the faults of [D] `values`, in order of time.

    Every short segment is put forward as a fault, and every jump to a sound segment as a break.
    A fault's `size` is only rough.

    Args:
        jumps: [D] marks the first day of each segment.
        piece_days: Segments are cut into pieces of about so many days. A fault that comes on
            slowly and ends at once can then begin where there is no jump.
    """
    if not jumps.any():
        return []
    pieces = _pieces(values, jumps, noise, piece_days)
    is_long = pieces["segment_days"] >= min(_LEAST_DAYS, pieces["segment_days"].max())
    # The record may end a few days after a recovery, which must not pass for a fault of its own.
    is_long[-1] |= pieces["days"][-1] >= _LEAST_RETURN
    long = np.flatnonzero(is_long)
    sound = long[_sound_pieces(pieces[long], noise.drift.cumsum(), tuning)]
    # A level that was left within a counter's first weeks was never its normal.
    elapsed = pieces["days"].cumsum() - pieces["days"]
    early = pieces["is_jump"] & (elapsed <= min(_SETTLING_DAYS, pieces["days"].sum() / 5))
    sound = sound[sound >= sound[early[sound]].max(initial=0)]

    changes = []
    for piece in sound[1:][pieces["is_jump"][sound[1:]]]:
        last_sound = sound[sound < piece].max()
        start = _start_of_break(pieces[last_sound + 1 : piece + 1], pieces["at_end"][last_sound])
        changes.append(Change(start, len(values), is_break=True))
    normal = np.interp(np.arange(len(pieces)), sound, pieces["level"][sound])
    faulty = ~np.isin(np.arange(len(pieces)), sound)
    begins = np.flatnonzero(pieces["is_jump"] | np.diff(faulty, prepend=True))
    for first, last in pairwise([*begins, len(pieces)]):
        if faulty[first]:
            start, stop = int(pieces["start"][first]), int(pieces["stop"][last - 1])
            size = float(pieces["level"][last - 1] - normal[last - 1])
            changes.append(Change(start, stop, size=size))
    return sorted(changes, key=lambda change: change.start)


def _start_of_break(since: np.ndarray, old: float) -> int:
    """Return the day on which the `old` level gave way to that of the last of the pieces `since`.

    The others were taken for faults, but the new level may have begun with some of them.
    """
    step = since["at_start"][-1] - old
    progress = (since["level"] - old) * np.sign(step)
    is_new = (progress > abs(step) / 2) & (progress < 2 * abs(step))
    is_old = abs(progress) <= abs(step) / 2
    votes = since["days"] * np.where(is_new, 1, np.where(is_old, -1, -_FAR_VOTE))
    votes[-1] = 0
    from_here = np.where(since["is_jump"], votes[::-1].cumsum()[::-1], -np.inf)
    return int(since["start"][from_here.argmax()])


def _pieces(values: np.ndarray, jumps: np.ndarray, noise: Noise, piece_days: int) -> np.ndarray:
    """Return a record array with a row for each piece of a series.

    Its fields are the piece's `start` and `stop`; how many `days` of it have values, and how many
    `segment_days` its segment has; their median, the `level`; the same `at_start` and `at_end`,
    and the `variance` of those about the normal; and whether it `is_jump`, or is a later piece of
    its segment.
    """
    seen = np.flatnonzero(~np.isnan(values))
    edges = np.unique(np.r_[0, np.flatnonzero(jumps[seen]), len(seen)])
    lengths = np.diff(edges)
    parts = np.maximum(np.round(lengths / piece_days), 1).astype(int)
    segment = np.repeat(np.arange(len(parts)), parts)
    place = np.arange(len(segment)) - (parts.cumsum() - parts)[segment]
    firsts = edges[segment] + place * lengths[segment] // parts[segment]
    lasts = np.append(firsts[1:], len(seen))

    def medians(series: np.ndarray, begin: np.ndarray, length: np.ndarray) -> np.ndarray:
        steps = np.arange(length.max())
        chosen = series[seen[np.minimum(begin[:, None] + steps, len(seen) - 1)]]
        return median(np.where(steps < length[:, None], chosen, np.nan), axis=1)

    ends = np.minimum(lasts - firsts, _END_DAYS)
    white = medians(noise.white, firsts, ends)
    # One noisy week blurs a piece's median level, but by less than the mean of its variances.
    wander = np.add.reduceat(noise.wander[seen], firsts) / (lasts - firsts)
    wander = np.sqrt(wander * medians(noise.wander, firsts, lasts - firsts))
    fields = {
        "start": seen[firsts],
        "stop": seen[lasts - 1] + 1,
        "days": lasts - firsts,
        "segment_days": lengths[segment],
        "level": medians(values, firsts, lasts - firsts),
        "at_start": medians(values, firsts, ends),
        "at_end": medians(values, lasts - ends, ends),
        # A median is noisier than a mean, and some of the wander averages out.
        "variance": 1.5 * white / ends + 0.6 * wander,
        "is_jump": place == 0,
    }
    pieces = np.empty(len(firsts), [(name, values.dtype) for name, values in fields.items()])
    for name, column in fields.items():
        pieces[name] = column
    return pieces


def _sound_pieces(pieces: np.ndarray, drift: np.ndarray, tuning: Tuning) -> list[int]:
    """Return the sound `pieces` in order.

    Args:
        drift: [D] the variance that the normal has gathered by each day.
    """
    links, best, at_last = _costs(pieces, drift, tuning)
    before = np.full(len(pieces), -1)
    for piece in range(1, len(pieces)):
        through = best[:piece] + links[:piece, piece]
        if through.min() < best[piece]:
            best[piece], before[piece] = through.min(), through.argmin()
    sound = [int((best + at_last).argmin())]
    while before[sound[0]] >= 0:
        sound.insert(0, int(before[sound[0]]))
    return sound


def _costs(pieces: np.ndarray, drift: np.ndarray, tuning: Tuning) -> tuple[np.ndarray, ...]:
    """Return the costs of the links between sound pieces, with the faulty ones that they pass.

    Returns:
        [K, K] from one piece to a later one, by a return or by a break; [K] of a piece being the
        first that is sound; and [K] of its being the last.
    """
    index = np.arange(len(pieces))
    gradual = ~pieces["is_jump"]
    is_later, is_next = index > index[:, None], index == index[:, None] + 1
    # Where short segments come before a piece, they account for its jump.
    bare_jump = ~gradual & (pieces["start"] - np.roll(pieces["stop"], 1) == 0)
    # Within a fault, two changes of level cost what one more fault would.
    stage = bare_jump | (
        ~gradual & (abs(pieces["at_start"] - np.roll(pieces["at_end"], 1)) > _STAGE)
    )
    jump_costs = tuning.fault_cost * np.where(is_next, 1 + _GRADUAL * gradual, stage / 2)
    day_costs = _day_costs(pieces, pieces["at_end"])
    recovery_costs = _recovery_costs(pieces)
    returning, unreturned = ((part + jump_costs + recovery_costs) * is_later for part in day_costs)

    between = abs(drift[pieces["start"]] - drift[pieces["stop"] - 1, None])
    variance = pieces["variance"] + pieces["variance"][:, None] + between
    mismatch = (pieces["at_start"] - pieces["at_end"][:, None]) ** 2 / (2 * variance)
    # Sound pieces differ a little too. If that cost anything, long faults would come cheap.
    mismatch = (mismatch - np.where(is_next, 2, 0.5)).clip(min=0)
    mismatch = np.where(is_next & bare_jump, mismatch.clip(min=0.8 * tuning.fault_cost), mismatch)
    mismatch += (gradual & ~is_next) * _GRADUAL * tuning.fault_cost
    elapsed = pieces["days"].cumsum() - pieces["days"]
    years = (elapsed - (elapsed + pieces["days"])[:, None]) / 365
    as_return = returning.cumsum(axis=1) - returning + mismatch + _YEAR_COST * years**2
    as_break = unreturned.cumsum(axis=1) - unreturned + _BREAK_COST
    as_break[:, gradual] = np.inf
    is_brief = pieces["segment_days"] < min(_LEAST_DAYS, pieces["segment_days"].max())
    as_break[:, is_brief] = np.inf
    as_return[is_next & is_brief] = np.inf

    leading = _day_costs(pieces, pieces["at_start"])[1] + tuning.fault_cost / 2 * stage
    at_first = (leading * is_later.T).sum(axis=1)
    at_first[1:] += tuning.fault_cost * (1 + _OPEN_END + _GRADUAL * gradual[1:])
    at_first += _YEAR_COST / 2 * (elapsed / 365) ** 2
    at_first[is_brief | (elapsed > _MOST_AT_FIRST * pieces["days"].sum())] = np.inf
    at_last = unreturned.sum(axis=1)
    at_last += _YEAR_COST / 2 * ((pieces["days"].sum() - pieces["days"].cumsum()) / 365) ** 2
    at_last[:-1] += tuning.fault_cost * _OPEN_END
    return np.minimum(as_return, as_break), at_first, at_last


def _day_costs(pieces: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return [K, K] what each piece's days cost as a fault, against each of [K] `normals`.

    The first array is for a fault that returns to the normal, and the second for one that does not.
    """
    offsets = pieces["level"] - normals[:, None]
    is_large = (offsets < _LARGE_FALL) | (offsets > _LARGE_RISE)
    costs = _DAY_COST * pieces["days"] * np.where(offsets > 0, _RISE, 1)
    returning = np.where(abs(offsets) > -_LARGE_FALL, 2 * _LARGE_DISCOUNT, 1)
    return costs * returning, costs * np.where(is_large, _LARGE_DISCOUNT, _UNRETURNED)


def _recovery_costs(pieces: np.ndarray) -> np.ndarray:
    """Return [K, K] what it costs to call a piece a fault of an earlier one that had fallen far.

    A rise back towards the level that a counter had for most of its past is no overcount.
    """
    order = pieces["level"].argsort()
    index = np.arange(len(pieces))
    past = (pieces["days"][order] * (order < index[:, None])).cumsum(axis=1)
    former = pieces["level"][order][(2 * past >= past[:, -1:]).argmax(axis=1)]
    fallen = ((former - pieces["at_end"]) * (past[:, -1] >= _SETTLING_DAYS))[:, None]
    recovered = (fallen > -_LARGE_FALL) & (pieces["level"] - pieces["at_end"][:, None] > fallen / 2)
    return recovered * _BREAK_COST * np.minimum(pieces["days"] / _END_DAYS, 1)
