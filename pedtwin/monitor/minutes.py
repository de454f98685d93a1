"""What a per-minute feed has lost. It writes no zeros, so only the numbers of rows can tell."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from pedtwin._core.console import note
from pedtwin.record.series import HOUR
from pedtwin.record.store import Store

# Some counters report every five minutes, so an hour is divided into 12 slots of 300 seconds.
SLOT, SLOTS = 300, 12
_LEARNING_HOURS = 48  # the latest hours, from which the unpublished slots are found
_MAX_SILENCE = 15 * 60  # seconds
_USUAL_GAPS = 3  # a shorter silence may be one late row
_SURE_ROWS = 20  # so many are never all absent by chance
_MAX_UNPUBLISHED = 2  # a counter with more empty slots has a longer step


def unpublished(store: Store, portal: bool) -> dict[str, list[int]]:
    """Return the slots that each counter is known never to publish, by the portal or in files."""
    return store.fact(_fact_name(portal), {})


def learn_unpublished(
    store: Store, sensors: Iterable[str], newest: int, origin: int, portal: bool
) -> None:
    """Find the slots that counters never publish, since all their hours would count too few.

    Args:
        newest: The time of the newest row.
        origin: The start of any hour.
    """
    rows: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(SLOTS))
    for sensor, slot, number in store.execute(
        f"""SELECT sensor, (time - ?) % {HOUR} / {SLOT}, count(DISTINCT time / 60)
        FROM received WHERE time > ? AND time <= ? AND portal = ? GROUP BY 1, 2""",
        [origin % HOUR, newest - HOUR * _LEARNING_HOURS, newest, portal],
    ):
        rows[sensor][slot] = number
    before, now = unpublished(store, portal), {}
    for sensor in sensors:
        # What is known of a counter holds until it publishes those minutes.
        still_empty = [slot for slot in before.get(sensor, ()) if not rows[sensor][slot]]
        slots = unpublished_slots(rows[sensor]) or still_empty
        if not slots:
            continue
        now[sensor] = slots
        if slots != before.get(sensor):
            which = " and ".join(f"{5 * slot} to {5 * slot + 4}" for slot in slots)
            note(f"Counter {sensor} never publishes minutes {which}: its hours are scaled up")
    if now != before:
        store.set_facts(**{_fact_name(portal): now})


def unpublished_slots(rows: np.ndarray) -> list[int]:
    """Return the slots of the hour that a counter never publishes, from its `rows` [SLOTS]."""
    empty = np.flatnonzero(rows == 0)
    is_sure = len(empty) <= _MAX_UNPUBLISHED and np.median(rows) >= _SURE_ROWS
    return empty.tolist() if is_sure else []


def unbroken_hours(store: Store, start: int, stop: int, portal: bool) -> np.ndarray:
    """Mark [T] the hours from `start` to `stop` throughout which the feed kept sending."""
    query = """SELECT time - ?1, count(*) FROM received
        WHERE time >= ?1 AND time < ?2 AND portal = ?3 GROUP BY 1"""
    found = store.execute(query, [start, stop, portal]).fetchall()
    times, rows = np.array(found).reshape(-1, 2).T
    silent_slots = {slot for slots in unpublished(store, portal).values() for slot in slots}
    unbroken = np.zeros((stop - start) // HOUR, bool)
    for hour in range(len(unbroken)):
        in_hour = times // HOUR == hour
        unbroken[hour] = _is_unbroken(times[in_hour] % HOUR, rows[in_hour].sum(), silent_slots)
    return unbroken


def _is_unbroken(seconds: np.ndarray, rows: int, silent_slots: set[int]) -> bool:
    """Say whether the feed kept sending throughout an hour.

    Args:
        seconds: The distinct times of all counters' rows, from the start of the hour.
        rows: The number of rows. A busy feed shows a loss of a few minutes, and a quiet one cannot.
        silent_slots: Slots in which silence is no loss.
    """
    excused = [SLOT * slot + second for slot in silent_slots for second in range(0, SLOT, 60)]
    gaps = np.diff(np.union1d(seconds, [0, *excused, HOUR]))
    longest, usual = gaps.max(), np.median(gaps)
    lost = longest > _USUAL_GAPS * usual and rows * (longest - usual) / HOUR >= _SURE_ROWS
    return bool(longest <= _MAX_SILENCE and not lost)


def _fact_name(portal: bool) -> str:
    return "unpublished_by_portal" if portal else "unpublished_in_files"
