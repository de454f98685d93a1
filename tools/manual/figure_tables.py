"""The measurements of the published figures, as `docs/figures.md` shows them."""

import pandas as pd

from pedtwin.studies.published import Published
from tools.manual.audit_tables import held_out
from tools.manual.markdown import markdown


def _growth(published: Published) -> str:
    rows = held_out(published["audit_growth"])
    ours = rows[rows["method"] == "typical"].set_index("case")
    points = 100 * rows.pivot(index="case", columns="method", values="moved")
    columns = {
        "typical": ("pedtwin", ".1f"),
        "worst": ("its worst trial", ".1f"),
        "summing": ("summing", ".1f"),
        "eco_counter": ("Eco-Counter's rule", ".1f"),
        "median": ("median", ".1f"),
        "rise": ("5% shows as", ".1%"),
    }
    return markdown(points.assign(worst=100 * ours["worst"], rise=ours["rise"]), columns)


def _expansions(published: Published) -> str:
    rows = published["audit_expansions"]
    rows["rival"] = rows[["day_of_year", "day_of_year_mean"]].min(axis=1)
    week, day = (rows[rows["length"] == length].set_index("case") for length in ("week", "day"))
    columns = {
        "ours": ("from a week", ".1%"),
        "rival": ("day-of-year", ".1%"),
        "other_week": ("control", ".0%"),
        "covers": ("interval covers", ".0%"),
        "day/ours": ("from a day", ".1%"),
        "day/rival": ("day-of-year", ".1%"),
    }
    table = pd.concat([week, day.add_prefix("day/")], axis=1)
    return markdown(table.sort_index(), columns)


FIGURE_TABLES = {
    "audit_growth": _growth,
    "audit_expansions": _expansions,
}
