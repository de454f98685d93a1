"""The publisher's own marks of quality: a status for each count, or the device's uptime."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin._core.text import listed, many
from pedtwin.reading import account, words
from pedtwin.reading.options import ReadOptions, matches
from pedtwin.reading.repeats import values_of
from pedtwin.reading.roles import ESTIMATED, Key
from pedtwin.reading.tables import Table

_POOR_UPTIME = 0.5  # below it, most of a count is extrapolated
_YES = ("1", "true", "yes", "y", "ja", "oui", "si", "wahr", "vrai", "100")
_NO = ("0", "false", "no", "n", "nein", "non", "falsch", "faux")


def with_marks(
    rows: pd.DataFrame, table: Table, statuses: Sequence[Sequence[Key]], options: ReadOptions
) -> pd.DataFrame:
    """Add `ESTIMATED` if `table` has marks, and make missing what they say was not counted.

    Args:
        rows: Blocks with a row for each of `table`'s: one block, or one for each of its counters.
        statuses: For each block, the columns that give its status or its uptime.
    """
    if not any(statuses):
        return rows
    counts = rows["count"].to_numpy().reshape(-1, len(table))
    estimated, uncounted = np.zeros(counts.shape, bool), np.zeros(counts.shape, bool)
    tally = Counter[str]()
    for block_counts, columns in zip(counts, statuses, strict=True):
        for column in columns:
            if _is_uptime(table, column):
                continue
            for text, times in table.cells[column][~np.isnan(block_counts)].value_counts().items():
                tally[_plain_mark(str(text))] += times
    tally = Counter({mark: times for mark, times in tally.items() if times})
    for block, columns in enumerate(statuses):
        for column in columns:
            if _is_uptime(table, column):
                uptime = _uptimes(table, column)
                estimated[block] |= uptime < _POOR_UPTIME
                uncounted[block] |= uptime == 0
                continue
            is_measured = _measured_test(table.headers[column], tally, options)
            marked = ~table.where(column, is_measured) & ~np.isnan(counts[block])
            if marked.any():
                note(
                    f"Took {listed(table.without(~marked).texts(column))} in "
                    f"{table.headers[column]!r} to mark counts that were not measured; "
                    "data.measured lists the marks of those that were"
                )
            is_outage = table.where(column, lambda text: words.mentions(text, words.OUTAGE_WORDS))
            estimated[block] |= marked
            uncounted[block] |= marked & is_outage & (counts[block] == 0)
    if (uncounted := uncounted & ~np.isnan(counts)).any():
        note(f"Masked {many(uncounted.sum(), 'row')}: the publisher says that nothing was counted")
        account.leave_out("times at which the device was down", counts[uncounted])
        rows.loc[uncounted.ravel(), values_of(rows)] = np.nan
    return rows.assign(**{ESTIMATED: estimated.ravel().astype(np.float32)})


def _plain_mark(text: str) -> str:
    return re.sub(r"[.,]0+$", "", text.casefold())


def _measured_test(header: str, tally: Counter[str], options: ReadOptions) -> Callable[[str], bool]:
    """Return a function that says whether a mark means "measured". An empty mark always does.

    Args:
        tally: How often the table's counts have each mark. If the words are unknown, the
            commonest mark is taken to mean "measured".
    """
    if options.measured:
        return lambda text: not text or matches(_plain_mark(text), options.measured)
    commonest = max(tally, key=tally.__getitem__, default="")
    measured_marks: Sequence[str] = _NO
    if words.mentions(header, words.VALID_WORDS):
        measured_marks = _YES
    elif not words.mentions(header, words.ESTIMATE_WORDS):
        is_known = any(code in _NO or words.only(code, words.MEASURED_WORDS) for code in tally)
        if commonest in _YES:
            measured_marks = _YES
        elif not (is_known or words.mentions(commonest, words.ESTIMATE_WORDS + words.OUTAGE_WORDS)):
            measured_marks = [commonest]
        if commonest and commonest in measured_marks and measured_marks is not _NO:
            note(f"Took the commonest mark, {commonest!r}, for a measured count; see data.measured")
    return lambda text: (
        _plain_mark(text) in measured_marks
        or words.folded(words.MEASURED_WORDS) >= {*words.of(text)}
    )


def _is_uptime(table: Table, column: Key) -> bool:
    return words.mentions(table.headers[column], ("uptime",))


def _uptimes(table: Table, column: Key) -> np.ndarray:
    """Return [R] the shares, from cells such as "0.75", "75%" or "Good uptime - 0.75"."""
    codes, texts = table.distinct(column)
    found = [re.search(r"\d*[.,]?\d+(e[-+]?\d+)?", text.lower()) for text in texts]
    shares = np.array([float(match[0].replace(",", ".")) if match else np.nan for match in found])
    return (shares / 100 if (shares > 1.5).any() else shares)[codes]


def mention_estimates(records: pd.DataFrame) -> None:
    """Say how many of each counter's hours are `ESTIMATED`, and from when."""
    marked = records[records[ESTIMATED]].groupby("sensor", observed=True)["time"]
    for sensor, (hours, first) in marked.agg(["size", "min"]).iterrows():
        note(
            f"The publisher marks {many(hours, 'hour')} of {sensor!r} as not measured, the first "
            f"at {first:%Y-%m-%d %H:%M} UTC: an audit takes them for estimates"
        )
