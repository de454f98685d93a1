"""Keeps the rows that arrive, and says which hours are ready and what was counted in them."""

import time
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import note
from pedtwin._core.storage import stamp
from pedtwin._core.text import listed, many
from pedtwin.data.city import Site
from pedtwin.data.directions import agreeing
from pedtwin.data.grid import dead_hours, quiet_hours
from pedtwin.data.settings import DataSettings
from pedtwin.monitor import minutes, steps
from pedtwin.reading.roles import DIRECTIONS, ESTIMATED
from pedtwin.reading.steps import REGULAR_STEP
from pedtwin.record.store import Store

HOUR = 3600
_VALUES = ["count", *DIRECTIONS]
_UNPUBLISHED = "unpublished_in_files", "unpublished_by_portal"  # names of facts
_INSERTED_ROWS = 100_000
_ASSEMBLED_HOURS = 672  # at a time
_LEARNING_HOURS = 48  # of a per-minute feed, from which its unpublished minutes are found
# Rows beyond such a gap may be mistyped, so they move the feed on only once there are several.
_JUMP_HOURS, _CONFIRMING_HOURS = 24, 3


@dataclass(frozen=True)
class Block:
    """Some hours, with a margin on either side. All are [T] or [T, N].

    Attributes:
        counts: NaN where missing or incomplete.
        absent: True where the counter sent no row at all.
    """

    time: np.ndarray
    counts: np.ndarray
    absent: np.ndarray
    second_pass: np.ndarray


class Inbox:
    """The received rows of `site`.

    Args:
        origin: The start of any hour, to fix where hours begin.
        is_scored: The site is a run's, and not a record's.
    """

    def __init__(
        self, store: Store, site: Site, data: DataSettings, origin: int, is_scored: bool = True
    ) -> None:
        self.store, self.site, self.data, self.origin = store, site, data, origin
        self.is_scored = is_scored
        self.devices = pd.Index(list(dict.fromkeys(site.devices)))
        # The hours on either side that decide whether zeros are an outage, and gaps zeros.
        self.margin = max(2 * (data.zero_run_hours or 0), data.max_gap_hours + 1)
        self._held = ""
        self._device = self.devices.get_indexer(pd.Index(site.devices))
        pairs = zip(site.sensors, site.devices, strict=True)
        self._value = np.array([0 if own == device else int(own[-1]) for own, device in pairs])

    def hour_of(self, times: np.ndarray | int) -> np.ndarray:
        return np.asarray(times - (times - self.origin) % HOUR)

    def add(self, rows: pd.DataFrame, portal: bool) -> None:
        """Keep `rows`, which have one for each time and counter. Call it in a transaction.

        Until its hour is scored, a later row replaces an earlier one. Afterwards it is set aside.
        """
        store = self.store
        first, upcoming = store.fact("first_hour"), store.fact("next_hour")
        if first is not None:
            rows = rows[rows["time"] >= first - HOUR * self.margin]
        if ESTIMATED in rows and (marked := (rows[ESTIMATED] > 0) & rows["count"].notna()).any():
            note(f"Took {many(marked.sum(), 'row')} for missing: they are marked as not measured")
            rows = rows.assign(
                **{name: rows[name].mask(marked) for name in _VALUES if name in rows}
            )
        known = rows["sensor"].isin(self.devices)
        self._mention_unknown(set(rows.loc[~known, "sensor"].unique()))
        if not portal:
            self._learn_step(rows[known])

        store.execute("CREATE TEMP TABLE incoming AS SELECT * FROM received LIMIT 0")
        table = rows.reindex(columns=["time", "sensor", "portal", *_VALUES]).assign(portal=portal)
        for start in range(0, len(table), _INSERTED_ROWS):
            part = table.iloc[start : start + _INSERTED_ROWS]
            cells = zip(*(part[name].tolist() for name in part), strict=True)  # NaN becomes NULL
            store.execute_many("INSERT INTO incoming VALUES (?, ?, ?, ?, ?, ?)", cells)
        scored = [first or 0, upcoming or 0]
        late = store.execute(
            """INSERT OR IGNORE INTO late
            SELECT new.* FROM incoming AS new LEFT JOIN received AS old USING (time, sensor, portal)
            WHERE time >= ? AND time < ? AND new.count NOT NULL AND new.count IS NOT old.count""",
            scored,
        ).rowcount
        (revised,) = store.execute(
            """SELECT min(time) FROM incoming AS new
            LEFT JOIN received AS old USING (time, sensor, portal)
            WHERE (time < ? OR time >= ?) AND time < ?
                AND new.count NOT NULL AND new.count IS NOT old.count""",
            [*scored, store.fact("recorded_until", 0)],
        ).fetchone()
        if revised is not None:
            store.set_facts(revised_from=min(revised, store.fact("revised_from") or revised))
        store.execute(
            """INSERT INTO received SELECT * FROM incoming WHERE time < ? OR time >= ?
            ON CONFLICT (time, sensor, portal) DO UPDATE SET (count, direction_1, direction_2) =
                (excluded.count, excluded.direction_1, excluded.direction_2)
            WHERE excluded.count NOT NULL""",
            scored,
        )
        store.execute("DROP TABLE incoming")
        if late:
            note(f"Set aside {many(late, 'row')} in the table `late`: their hours were scored")
        if known.any() and (portal or store.fact("step", HOUR) < REGULAR_STEP):
            self._learn_unpublished(int(rows.loc[known, "time"].max()), portal)
        elif known.any() and store.fact("step"):
            steps.learn(store, rows[known], self.origin)

    def reach(self, since: int, after: int | None = None) -> tuple[int, int] | None:
        """Return when the known counters' rows from `since` on begin and end, if there are any.

        Args:
            after: The hour that they should follow on from. By default it is the next to score.
        """
        marks = ", ".join("?" * len(self.devices))
        spans = self.store.execute(
            f"""SELECT min(time), max(time), min(portal) FROM received
            WHERE time >= ? AND sensor IN ({marks}) AND count NOT NULL
            GROUP BY (time - ?) / {HOUR} ORDER BY 1""",
            [since, *self.devices, self.origin % HOUR],
        ).fetchall()
        starts = np.array([span[0] for span in spans])
        anchor = after or self.store.fact("next_hour", starts[0] if spans else 0)
        jumps = np.flatnonzero(np.diff(starts, prepend=anchor) > _JUMP_HOURS * HOUR)
        for jump in reversed(jumps.tolist()):
            if len(spans) - jump >= _CONFIRMING_HOURS and starts[jump] < time.time():
                break
            if self._held != (held := stamp(starts[jump])):
                self._held = held
                note(f"Holding back the rows from {held}: they lie far beyond the others")
            del spans[jump:]
        if not spans:
            return None
        _, newest, from_portal = spans[-1]
        return spans[0][0], newest + (60 if from_portal else self.store.fact("step", HOUR))

    def ready_until(self, upcoming: int, feed_end: int, wait_seconds: int) -> int:
        """Return the end of the hours, from `upcoming` on, that need wait no longer."""
        ready = max(int(self.hour_of(feed_end - wait_seconds)), upcoming)
        whole = int(self.hour_of(feed_end))
        if ready < whole:
            # An hour is complete once every counter that reported in the hour before has a row.
            arrived = self._assemble(ready - HOUR, whole, self.devices)[2]
            for before, now in pairwise(arrived):
                if not now.any() or (before & ~now).any():
                    break
                ready += HOUR
        return ready

    def block(self, start: int, stop: int) -> Block:
        return self._block(start - HOUR * self.margin, stop + HOUR * self.margin, self.devices)

    def _block(self, start: int, stop: int, devices: pd.Index) -> Block:
        values, absent, _ = self._assemble(start, stop, devices)
        hours = np.arange(start, stop, HOUR)
        second_pass = np.zeros(len(hours), bool)
        if self.data.omits_zeros:
            times = pd.to_datetime(hours, unit="s", utc=True)
            second_pass = clock.is_second_pass(times, self.site.timezone)
        return Block(hours, values, absent, second_pass)

    def counts(self, block: Block, hour: int) -> np.ndarray:
        """Return [N] the counts of `hour`, masked as training masks them; NaN is missing."""
        row = (hour - block.time[0]) // HOUR
        around = slice(row - self.margin, row + self.margin + 1)
        values, data = block.counts[around].copy(), self.data
        if data.omits_zeros:
            absent, second_pass = block.absent[around], block.second_pass[around]
            values[quiet_hours(absent, second_pass, data.max_gap_hours)] = 0
        if data.zero_run_hours:
            values[dead_hours(values[..., 0], data.zero_run_hours)] = np.nan
        return values[self.margin, self._device, self._value]

    def raw(self, start: int, stop: int) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
        """Return the counts by time and counter, scored or not, with runs of zeros left in.

        With them come [T, 2] the directions of the counters that have any, by id.
        """
        ignored = {*self.devices, *self.data.exclude}
        others = [sensor for sensor in self.store.fact("unknown", []) if sensor not in ignored]
        devices = self.devices.append(pd.Index(others))
        margin = (self.data.max_gap_hours + 1) * self.data.omits_zeros
        pieces = []
        for first in range(start, stop, HOUR * _ASSEMBLED_HOURS):
            hours = min(_ASSEMBLED_HOURS, (stop - first) // HOUR)
            block = self._block(first - HOUR * margin, first + HOUR * (hours + margin), devices)
            if self.data.omits_zeros:
                block.counts[
                    quiet_hours(block.absent, block.second_pass, self.data.max_gap_hours)
                ] = 0
            pieces.append(block.counts[margin : margin + hours])
        values = np.concatenate(pieces)
        both = np.hstack([values[:, self._device, self._value], values[:, len(self.devices) :, 0]])
        table = pd.DataFrame(both, np.arange(start, stop, HOUR), [*self.site.sensors, *others])
        directions = {
            sensor: agreeing(values[:, place, 1:].copy(), values[:, place, 0])
            for place, sensor in enumerate(devices)
            if sensor in table and (values[:, place, 1:] > 0).any()
        }
        return table, directions

    def _assemble(
        self, start: int, stop: int, devices: pd.Index
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return [T, D, 3] `_VALUES` of each device, and [T, D] where it is absent, and done."""
        shape = (stop - start) // HOUR, len(devices)
        values, absent = np.full((*shape, 3), np.nan, np.float32), np.ones(shape, bool)
        done, place = np.zeros(shape, bool), {name: i for i, name in enumerate(devices)}
        step, finer = self.store.fact("step", HOUR), set(self.store.fact("finer", []))
        sums = ", ".join(f"CASE count({v}) WHEN count(count) THEN sum({v}) END" for v in _VALUES)
        changes = self.store.fact("steps", {})
        unbroken: dict[int, np.ndarray] = {}
        unpublished = [self._unpublished(portal) for portal in (False, True)]
        broken = np.zeros(shape[0], bool)
        # Files come last, and so take the place of the portal's minutes.
        for row, sensor, portal, parts, counted, *totals in self.store.execute(
            f"""SELECT (time - ?1) / {HOUR}, sensor, portal, count(*), count(count), {sums}
            FROM received WHERE time >= ?1 AND time < ?2 GROUP BY 1, 2, 3 ORDER BY portal DESC""",
            [start, stop],
        ).fetchall():
            if sensor not in place:
                continue
            cell, share = (row, place[sensor]), 1.0
            if portal or step < REGULAR_STEP:
                if portal not in unbroken:
                    unbroken[portal] = self._unbroken(start, stop, portal)
                whole = unbroken[portal][row] and counted == parts
                broken[row] = not unbroken[portal][row]
                share -= len(unpublished[portal].get(sensor, ())) / minutes.SLOTS
            else:
                broken[row] = False
                own = steps.step_at(changes, sensor, start + HOUR * row)
                # A wide table has empty cells between the steps of a slower counter.
                is_slower = bool(own and own > step and counted == HOUR // own)
                done[cell] = is_slower or sensor not in finer or parts == HOUR // step
                whole = is_slower or ((done[cell] or self.data.omits_zeros) and counted == parts)
            absent[cell] = False
            if whole and totals[0] is not None:
                values[cell] = [np.nan if n is None else round(n / share) for n in totals]
        absent[broken] = False  # a quiet counter's only rows may be among those lost
        return values, absent, done

    def _unbroken(self, start: int, stop: int, portal: int) -> np.ndarray:
        """Mark [T] the hours throughout which a per-minute feed kept sending."""
        query = """SELECT time - ?1, count(*) FROM received
            WHERE time >= ?1 AND time < ?2 AND portal = ?3 GROUP BY 1"""
        found = self.store.execute(query, [start, stop, portal]).fetchall()
        times, rows = np.array(found).reshape(-1, 2).T
        excused = {slot for slots in self._unpublished(portal).values() for slot in slots}
        hours = (times // HOUR == hour for hour in range((stop - start) // HOUR))
        return np.array(
            [minutes.is_unbroken(times[its] % HOUR, rows[its].sum(), excused) for its in hours]
        )

    def _unpublished(self, portal: int) -> dict[str, list[int]]:
        return self.store.fact(_UNPUBLISHED[portal], {})

    def _learn_unpublished(self, newest: int, portal: bool) -> None:
        """Some counters never publish certain minutes, and their hours would all count too few."""
        rows: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(minutes.SLOTS))
        for sensor, slot, number in self.store.execute(
            f"""SELECT sensor, (time - ?) % {HOUR} / {minutes.SLOT}, count(DISTINCT time / 60)
            FROM received WHERE time > ? AND time <= ? AND portal = ? GROUP BY 1, 2""",
            [self.origin % HOUR, newest - HOUR * _LEARNING_HOURS, newest, portal],
        ):
            rows[sensor][slot] = number
        before, now = self._unpublished(portal), {}
        for sensor in self.devices:
            # What is known of a counter holds until it publishes those minutes.
            still = [slot for slot in before.get(sensor, ()) if not rows[sensor][slot]]
            if slots := minutes.unpublished_slots(rows[sensor]) or still:
                now[sensor] = slots
            if slots and slots != before.get(sensor):
                which = " and ".join(f"{5 * slot} to {5 * slot + 4}" for slot in slots)
                note(f"Counter {sensor} never publishes minutes {which}: its hours are scaled up")
        if now != before:
            self.store.set_facts(**{_UNPUBLISHED[portal]: now})

    def _learn_step(self, rows: pd.DataFrame) -> None:
        past = (rows["time"].to_numpy() - self.origin) % HOUR
        if past.any():
            step = np.gcd.reduce(np.unique(past), initial=self.store.fact("step", HOUR))
            finer = {*self.store.fact("finer", []), *rows.loc[past > 0, "sensor"].unique()}
            self.store.set_facts(step=int(step), finer=sorted(finer))

    def _mention_unknown(self, sensors: set[str]) -> None:
        mentioned = set(self.store.fact("unknown", []))
        if new := sorted(sensors - mentioned):
            self.store.set_facts(unknown=sorted(sensors | mentioned))
            which = many(len(new), "counter")
            if self.is_scored:
                note(
                    f"Keeping but not scoring {which} that the run lacks: {listed(new, 20)}. "
                    "They get findings all the same"
                )
            elif new := [sensor for sensor in new if sensor not in self.data.exclude]:
                note(f"Adding to the record: {listed(new, 20)}")


def counter_ids(store: Store, site: Site) -> list[int]:
    """Return the id of each of the run's counters. An earlier run may have had others."""
    ids = dict(store.execute("SELECT sensor, id FROM counters"))
    return [ids.get(sensor, -1) for sensor in site.sensors]
