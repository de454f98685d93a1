"""Keeps the rows that arrive, and says which hours are ready and what was counted in them."""

import time
from dataclasses import dataclass
from functools import cache, partial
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
from pedtwin.record.series import HOUR, times_between
from pedtwin.record.store import Store

_VALUES = ["count", *DIRECTIONS]
_ROWS_AT_ONCE = 100_000
_HOURS_AT_ONCE = 672
# Rows beyond such a gap may be mistyped, so they move the feed on only once there are several.
_JUMP_HOURS, _CONFIRMING_HOURS = 24, 3


@dataclass(frozen=True)
class Block:
    """What D devices counted in T hours.

    Attributes:
        time: [T] in seconds since 1970.
        counts: [T, D, 3] the count and its two directions; NaN where missing or incomplete.
        absent: [T, D] where the device sent no row at all.
        arrived: [T, D] where it has sent all its rows. A per-minute feed never shows that.
        second_pass: [T] the hours that the clocks repeat, if the feed omits zeros.
    """

    time: np.ndarray
    counts: np.ndarray
    absent: np.ndarray
    arrived: np.ndarray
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
        self._held_back_from = ""
        # A site's counter is a device's total, or else the direction that its id ends with.
        pairs = zip(site.sensors, site.devices, strict=True)
        self._value = np.array([0 if name == device else int(name[-1]) for name, device in pairs])
        self._device = self.devices.get_indexer(pd.Index(site.devices))

    def hour_of(self, moment: int) -> int:
        """Return the start of the hour that holds `moment`. Both are seconds since 1970."""
        return int(moment - (moment - self.origin) % HOUR)

    def add(self, rows: pd.DataFrame, portal: bool) -> None:
        """Keep `rows`, which have one for each time and counter. Call it in a transaction.

        Until its hour is scored, a later row replaces an earlier one. Afterwards it is set aside.
        """
        store, first = self.store, self.store.fact("first_hour")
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
            steps.learn_finest(store, rows[known], self.origin)

        self._insert(rows, portal)
        if known.any() and (portal or store.fact("step", HOUR) < REGULAR_STEP):
            newest = int(rows.loc[known, "time"].max())
            minutes.learn_unpublished(store, self.devices, newest, self.origin, portal)
        elif known.any() and store.fact("step"):
            steps.learn_changes(store, rows[known], self.origin)

    def _insert(self, rows: pd.DataFrame, portal: bool) -> None:
        """Put rows in the table `received`, or in `late` if they would change a scored hour."""
        store = self.store
        store.execute("CREATE TEMP TABLE incoming AS SELECT * FROM received LIMIT 0")
        table = rows.reindex(columns=["time", "sensor", "portal", *_VALUES]).assign(portal=portal)
        for start in range(0, len(table), _ROWS_AT_ONCE):
            part = table.iloc[start : start + _ROWS_AT_ONCE]
            cells = zip(*(part[name].tolist() for name in part), strict=True)  # NaN becomes NULL
            store.execute_many("INSERT INTO incoming VALUES (?, ?, ?, ?, ?, ?)", cells)
        scored = [store.fact("first_hour") or 0, store.fact("next_hour") or 0]
        late = store.execute(
            """INSERT OR IGNORE INTO late
            SELECT new.* FROM incoming AS new LEFT JOIN received AS old USING (time, sensor, portal)
            WHERE time >= ? AND time < ? AND new.count NOT NULL AND new.count IS NOT old.count""",
            scored,
        ).rowcount
        # The record must take in again any hours that it has, and whose counts have changed.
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

    def span(self, since: int, after: int | None = None) -> tuple[int, int] | None:
        """Return when the known counters' rows from `since` on begin and end, if there are any.

        Args:
            after: The hour that they should follow on from. By default it is the next to score.
        """
        marks = ", ".join("?" * len(self.devices))
        hours = self.store.execute(
            f"""SELECT min(time), max(time), min(portal) FROM received
            WHERE time >= ? AND sensor IN ({marks}) AND count NOT NULL
            GROUP BY (time - ?) / {HOUR} ORDER BY 1""",
            [since, *self.devices, self.origin % HOUR],
        ).fetchall()
        starts = np.array([hour[0] for hour in hours])
        anchor = after or self.store.fact("next_hour", starts[0] if hours else 0)
        jumps = np.flatnonzero(np.diff(starts, prepend=anchor) > _JUMP_HOURS * HOUR)
        for jump in reversed(jumps.tolist()):
            if len(hours) - jump >= _CONFIRMING_HOURS and starts[jump] < time.time():
                break
            first = stamp(starts[jump])
            if first != self._held_back_from:
                self._held_back_from = first
                note(f"Holding back the rows from {first}: they lie far beyond the others")
            del hours[jump:]
        if not hours:
            return None
        _, newest, from_portal = hours[-1]
        return hours[0][0], newest + (60 if from_portal else self.store.fact("step", HOUR))

    def ready_until(self, next_hour: int, feed_end: int, wait_seconds: int) -> int:
        """Store the feed's end, and return the end of the hours from `next_hour` that are ready."""
        if feed_end != self.store.fact("feed_end"):
            with self.store.transaction():
                self.store.set_facts(feed_end=feed_end)
        ready = max(self.hour_of(feed_end - wait_seconds), next_hour)
        whole = self.hour_of(feed_end)
        if ready < whole:
            # An hour is complete once every counter that reported in the hour before has a row.
            arrived = self._assemble(ready - HOUR, whole, self.devices).arrived
            for before, now in pairwise(arrived):
                if not now.any() or (before & ~now).any():
                    break
                ready += HOUR
        return ready

    def block(self, start: int, stop: int) -> Block:
        """Return those hours, with the margin on either side that `counts` needs."""
        return self._assemble(start - HOUR * self.margin, stop + HOUR * self.margin, self.devices)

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
        margin = self.data.max_gap_hours + 1 if self.data.omits_zeros else 0
        pieces = []
        for first in range(start, stop, HOUR * _HOURS_AT_ONCE):
            hours = min(_HOURS_AT_ONCE, (stop - first) // HOUR)
            block = self._assemble(first - HOUR * margin, first + HOUR * (hours + margin), devices)
            if self.data.omits_zeros:
                is_quiet = quiet_hours(block.absent, block.second_pass, self.data.max_gap_hours)
                block.counts[is_quiet] = 0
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

    def _assemble(self, start: int, stop: int, devices: pd.Index) -> Block:
        """Add the received rows up to the hours from `start` to `stop`."""
        store, hours = self.store, np.arange(start, stop, HOUR)
        shape = len(hours), len(devices)
        counts = np.full((*shape, len(_VALUES)), np.nan, np.float32)
        absent, arrived = np.ones(shape, bool), np.zeros(shape, bool)
        is_broken = np.zeros(len(hours), bool)
        columns = {device: column for column, device in enumerate(devices)}
        step, step_changes = store.fact("step", HOUR), store.fact("steps", {})
        finer = set(store.fact("finer", []))
        unbroken_hours = cache(partial(minutes.unbroken_hours, store, start, stop))
        unpublished = cache(partial(minutes.unpublished, store))
        # A direction has a sum only if every row with a count has that direction.
        sums = ", ".join(f"CASE count({v}) WHEN count(count) THEN sum({v}) END" for v in _VALUES)
        # Files come last, and so take the place of the portal's minutes.
        for hour, sensor, portal, rows, counted_rows, *totals in store.execute(
            f"""SELECT (time - ?1) / {HOUR}, sensor, portal, count(*), count(count), {sums}
            FROM received WHERE time >= ?1 AND time < ?2 GROUP BY 1, 2, 3 ORDER BY portal DESC""",
            [start, stop],
        ).fetchall():
            if sensor not in columns:
                continue
            cell = hour, columns[sensor]
            has_no_blank = counted_rows == rows
            if portal or step < REGULAR_STEP:  # a per-minute feed
                is_broken[hour] = not unbroken_hours(portal)[hour]
                is_whole = has_no_blank and not is_broken[hour]
                published_share = 1 - len(unpublished(portal).get(sensor, ())) / minutes.SLOTS
            else:
                is_broken[hour] = False
                # A wide table has empty cells between the steps of a slower counter.
                its_step = steps.step_at(step_changes, sensor, start + HOUR * hour) or step
                is_slower = its_step > step and counted_rows == HOUR // its_step
                arrived[cell] = is_slower or sensor not in finer or rows == HOUR // step
                is_whole = is_slower or (has_no_blank and (arrived[cell] or self.data.omits_zeros))
                published_share = 1
            absent[cell] = False
            if is_whole and totals[0] is not None:
                counts[cell] = [np.nan if n is None else round(n / published_share) for n in totals]
        absent[is_broken] = False  # a quiet counter's only rows may be among those lost
        second_pass = np.zeros(len(hours), bool)
        if self.data.omits_zeros:
            second_pass = clock.is_second_pass(times_between(start, stop), self.site.timezone)
        return Block(hours, counts, absent, arrived, second_pass)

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
