"""The workbook for a city's annual report: a sheet for each table, with its method and a chart."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter

from pedtwin import __version__
from pedtwin._core.storage import atomic_file
from pedtwin.figures import grades
from pedtwin.figures.growth import ALL
from pedtwin.figures.history import COVERAGE
from pedtwin.figures.spans import is_year
from pedtwin.pages.snapshot import Snapshot

_COUNT, _SHARE, _CHANGE = "#,##0", "0.0%", "+0.0%;-0.0%;0.0%"
_FORMATS = {
    **dict.fromkeys(("raw", "repaired", "low", "high", "total", "aashto"), _COUNT),
    **dict.fromkeys(("weekday", "weekend", "peak", "busiest"), _COUNT),
    **dict.fromkeys(("usable", "estimated", "suspect", "direction_1", "weight"), _SHARE),
    **dict.fromkeys(("growth", "traffic"), _CHANGE),
    "index": "0.0",
    "peak_hour": '00":00"',
}
_HEADINGS = {
    "sensor": "Counter",
    "repaired": "Daily average",
    "raw": "As reported",
    "aashto": "AASHTO average",
    "peak": "In the peak hour",
    "direction_1": "First direction",
    "busiest": "On that day",
    "traffic": "All traffic",
}
_TOTALS = (
    *("sensor", "name", "period", "repaired", "low", "high", "grade", "days", "total", "aashto"),
    *("raw", "estimated", "suspect", "weekday", "weekend", "peak_hour", "peak", "direction_1"),
    *("busiest_day", "busiest", "caveat"),
)
_GRADE_COLOURS = {grades.CAVEAT: "#fff2cc", grades.WITHHOLD: "#f8d7d4"}
_CHART_COLOUR = "#1f5c9e"
_MAX_BARS = 25
_MAX_COLUMN_WIDTH = 60
_CHART_ROWS = 16  # of the sheet, from the top of one chart to that of the next

_LIKE_FOR_LIKE = (
    "Each sound day is compared with the same weekday 52 weeks before, at the same counter. No "
    "comparison crosses a new device, or a new level that has no verdict."
)
_TYPICAL = (
    f"Growth is that of the typical counter, and low and high are its {COVERAGE:.0%} interval. "
    "All traffic weighs each counter by how busy it is."
)
_AVERAGES = (
    "The daily average is the mean of the whole days, once gaps are estimated and confirmed faults "
    f"undone. Low and high are its {COVERAGE:.0%} interval, which allows for findings with no "
    "verdict.",
    "The AASHTO average is the mean over the weekdays of the mean over the months.",
    *grades.RULES,
)


@dataclass(frozen=True)
class _Sheet:
    """A worksheet, whose `table` begins in the row after `header`."""

    sheet: Any
    table: pd.DataFrame
    header: int

    def cells(self, column: str, rows: pd.Index) -> list[Any]:
        """Return the range of a column in those consecutive `rows` of the table."""
        place, first = list(self.table).index(column), self.header + 1
        return [self.sheet.name, first + rows[0], place, first + rows[-1], place]


def write_workbook(path: Path, snapshot: Snapshot) -> None:
    """Write an .xlsx file atomically. Text is always written as text, never as a formula."""
    figures, title, notes = snapshot.figures, snapshot.city.title, snapshot.notes

    def named(table: pd.DataFrame) -> pd.DataFrame:
        """Put each counter's name after its id."""
        table = table.drop(columns="name", errors="ignore")
        names = figures.names.reindex(table["sensor"]).to_numpy()
        return table.assign(name=names)[["sensor", "name", *table.columns[1:]]]

    totals, content = named(figures.totals)[list(_TOTALS)], io.BytesIO()
    annual = totals[is_year(totals)].sort_values(["period", "repaired"], ascending=False)
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"title": title, "comments": f"Made by pedtwin {__version__}"})
        index = "The index chains the years. One with fewer days is compared on those alone."
        growth = _add_sheet(book, "Growth", figures.growth, _LIKE_FOR_LIKE, _TYPICAL, index)
        averages = _add_sheet(book, "Years", annual, *_AVERAGES)
        _add_sheet(book, "Months", totals.drop(annual.index), *_AVERAGES)
        groups = _add_sheet(book, "Growth by group and month", figures.group_growth, _TYPICAL)
        _add_sheet(
            book,
            "Growth by counter",
            named(figures.counter_growth[is_year(figures.counter_growth)]),
            _LIKE_FOR_LIKE,
            "The interval allows for the days that could not be compared. The weight is the "
            "counter's share in the network's growth.",
        )
        _add_sheet(
            book,
            "Counters",
            named(figures.counters),
            "The status is that at the end of the record. Usable is the share of the counter's "
            "hours that are sound, or corrected by a verdict.",
        )
        made = f"{title}, by pedtwin {__version__}"
        _add_sheet(book, "Notes", pd.DataFrame({"note": pd.array(notes, "str")}), made)
        _add_charts(book, growth, groups, averages)
    with atomic_file(path) as file:
        file.write(content.getvalue())


def _add_sheet(book: Any, name: str, table: pd.DataFrame, *method: str) -> _Sheet:
    """Add a sheet with its `name`, a row for each paragraph of the `method`, and the `table`."""
    sheet, header = book.add_worksheet(name), len(method) + 2
    sheet.write_string(0, 0, name, book.add_format({"bold": True, "font_size": 14}))
    for row, line in enumerate(method, 1):
        sheet.write_string(row, 0, line, book.add_format({"font_color": "#48535e"}))
    formats = _FORMATS
    if "growth" in table:  # its interval is one of growth, and not of counts
        formats = formats | {"low": _CHANGE, "high": _CHANGE}
    heading = book.add_format({"bold": True, "bottom": 1, "bg_color": "#e9f0f5"})
    for place, key in enumerate(map(str, table)):
        column = table[key]
        cells = column.to_numpy(object, na_value="")
        if pd.api.types.is_numeric_dtype(column):
            write, number_format, longest = sheet.write_number, formats.get(key, "0"), 8
        else:
            write, number_format, longest = sheet.write_string, "@", max(map(len, cells), default=0)
        title = _HEADINGS.get(key, key.replace("_", " ").capitalize())
        sheet.set_column(place, place, min(max(longest, len(title) + 2), _MAX_COLUMN_WIDTH) + 2)
        sheet.write_string(header, place, title, heading)
        style = book.add_format({"num_format": number_format})
        for row, cell in enumerate(cells, header + 1):
            if cell != "":
                write(row, place, cell, style)
        if key == "grade" and len(table):
            for grade, colour in _GRADE_COLOURS.items():
                rule = {"type": "cell", "criteria": "==", "value": f'"{grade}"'}
                rule["format"] = book.add_format({"bg_color": colour})
                sheet.conditional_format(header + 1, place, header + len(table), place, rule)
    sheet.autofilter(header, 0, header + len(table), table.shape[1] - 1)
    sheet.freeze_panes(header + 1, 0)
    sheet.ignore_errors({"number_stored_as_text": "A:C"})  # ids and years are meant to be text
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    return _Sheet(sheet, table.reset_index(drop=True), header)


def _add_charts(book: Any, growth: _Sheet, groups: _Sheet, averages: _Sheet) -> None:
    """Put the charts below the short table of the first sheet, where they are seen at once."""
    charts = []

    def add(kind: str, title: str, source: _Sheet, rows: pd.Index, x: str, y: str) -> Any:
        chart = book.add_chart({"type": kind})
        series = {
            "name": title,
            "categories": source.cells(x, rows),
            "values": source.cells(y, rows),
        }
        if kind == "line":
            chart.add_series(series | {"line": {"color": _CHART_COLOUR}})
        else:
            chart.add_series(series | {"fill": {"color": _CHART_COLOUR}, "gap": 40})
        chart.set_title({"name": title, "name_font": {"size": 12}})
        chart.set_legend({"none": True})
        chart.set_size({"width": 820, "height": 500 if kind == "bar" else 300})
        charts.append(chart)
        return chart

    if growth.table["growth"].notna().any():
        add("line", "Index of the typical counter", growth, growth.table.index, "year", "index")

    months = groups.table.index[(groups.table["group"] == ALL) & ~is_year(groups.table)]
    if len(months):
        title = "Growth of each month over the year before"
        chart = add("column", title, groups, months, "period", "growth")
        chart.set_x_axis({"label_position": "low"})

    table = averages.table
    publishable = table.loc[table["grade"] != grades.WITHHOLD, "period"]
    if len(publishable):
        whole_years = table.loc[table["days"] >= 365, "period"]
        year = whole_years.max() if len(whole_years) else publishable.max()
        rows = table.index[table["period"] == year][:_MAX_BARS]
        label = "name" if (table.loc[rows, "name"] != "").all() else "sensor"
        title = f"Daily average of the busiest counters in {year}; the sheet Years has their grades"
        chart = add("bar", title, averages, rows, label, "repaired")
        chart.set_y_axis({"reverse": True})

    first_row = growth.header + len(growth.table) + 2
    for number, chart in enumerate(charts):
        growth.sheet.insert_chart(first_row + _CHART_ROWS * number, 0, chart)
