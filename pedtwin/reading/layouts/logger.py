"""A logger's dump: for each counter, lines about the device, and then a line for each count."""

import re
from dataclasses import replace
from pathlib import PurePath

import pandas as pd

from pedtwin.errors import DataError
from pedtwin.reading import words
from pedtwin.reading.layouts.base import Layout, Source
from pedtwin.reading.options import matches
from pedtwin.reading.remedies import ChoiceError
from pedtwin.reading.roles import Column, Key, Role
from pedtwin.reading.tables import Table

_DATE = re.compile(r"\s*(?P<date>\d{1,4}[-/.]\d\d?[-/.]\d{1,4})")
_RECORD = re.compile(
    rf"{_DATE.pattern}[,;\sT]+(?P<clock>\d\d?:[\d:]+(?: ?[AP]M|Z)?)\s*[,;\s]\s*(?P<values>.*)"
)
_SETTING = re.compile(r"\W*(?P<key>[^\W\d][^:=,;\t]*)[:=,;\t][\s,;]*(?P<value>.*?)[\s,;]*")
_NAMES = (*words.SENSOR, *words.OTHER_NAME, "name", "logger", "logger_name", "device_name")


class LoggerDump(Layout):
    """The counts have no header, or one that names no counter."""

    def recognises(self, source: Source) -> bool:
        record, above = _first_record(source)
        if not (above and _RECORD.match(record)):
            return False
        delimiter, last = max(",;\t|", key=record.count), above[-1]
        if not any(_setting(line, (*_NAMES, *words.DEVICE)) for line in above):
            return delimiter in record and not any(delimiter in line for line in above)
        is_as_wide = last.count(delimiter) >= record.count(delimiter)
        starts_with_time = words.only(last.split(delimiter)[0], words.TIME_WORDS)
        if delimiter not in last or not (is_as_wide or starts_with_time):
            return True
        # Below a header, it is an ordinary table unless the counter's name is needed.
        rest = " ".join(word for word in words.of(last) if word not in words.TIME_WORDS)
        is_count = words.is_one_of(rest, (*words.COUNT, *words.ANY_COUNT))
        return is_count or any(
            _setting(line, _NAMES) for line in source.text().partition(record)[2].split("\n")
        )

    def read(self, source: Source) -> Table:
        name, serial, after_counts, records = "", "", True, {}
        for number, line in enumerate(source.text().split("\n"), 1):
            if record := _RECORD.match(line):
                counter, after_counts = name or serial or PurePath(source.sheet.title).stem, True
                values = re.split(r"\s*[,;\t]\s*|\s+", record["values"].strip())
                records[number] = [f"{record['date']} {record['clock']}", counter, serial, *values]
            elif _DATE.match(line) and number - 1 in records:
                raise DataError(
                    f"{source.name}, line {number}: {line[:80]!r} is no date, time and count; "
                    "correct it, or remove it"
                )
            elif _setting(line, (*_NAMES, *words.DEVICE)):
                if after_counts:  # nothing of the last counter holds for this one
                    name, serial, after_counts = "", "", False
                name = _setting(line, _NAMES) or name
                serial = _setting(line, words.DEVICE) or serial
        table = pd.DataFrame.from_dict(records, "index").fillna("")
        fields = {f"value {place - 2}": table[place] for place in range(3, table.shape[1])}
        used = [field for field, cells in fields.items() if cells.str.contains("[1-9]").any()]
        chosen = [field for field in fields if matches(field, source.options.keep_columns)]
        _, lines_above = _first_record(source)
        are_directions = len(fields) == 2 and words.mentions(lines_above[-1], words.SIDES)
        if len(used) > 1 and not (chosen or are_directions):
            raise ChoiceError(
                f"{source.name} has {len(used)} numbers after each time, and no header that says "
                "which are counts",
                *({"keep_columns": [field]} for field in (*used[:3], "value *")),
            )
        columns: dict[Key, pd.Series] = {Role.TIME: table[0], Role.SENSOR: table[1]}
        columns |= {Column(Role.CHANNEL, f): fields[f] for f in chosen or used or ["value 1"]}
        frame = pd.DataFrame(columns | {Role.DEVICE: table[2]})
        return replace(Table.of(source.name, frame), typed=source.sheet.typed)


def _first_record(source: Source) -> tuple[str, list[str]]:
    """Return the first line with a date, and the lines above it that are not blank."""
    lines = [text for line in source.lines if (text := line.rstrip(" ,;\t\n"))]
    first = next((i for i, line in enumerate(lines) if _DATE.match(line)), 0)
    return lines[first] if lines else "", lines[:first]


def _setting(line: str, keys: tuple[str, ...]) -> str:
    """Return the value of a line such as "*Counter name :Quay", if it has one of the `keys`."""
    setting = _SETTING.fullmatch(line.strip())
    return setting["value"].strip('"') if setting and words.is_one_of(setting["key"], keys) else ""
