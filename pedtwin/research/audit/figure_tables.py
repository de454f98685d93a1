"""The measurements of the published figures, as `docs/figures.md` shows them."""

import pandas as pd

from pedtwin.figures.grades import CAVEAT, PUBLISH, WITHHOLD
from pedtwin.research.study.published import Published, markdown

_ROLE = {"role": ("role", "s")}


def _by_role(rows: pd.DataFrame) -> pd.DataFrame:
    """Return `rows` with their `role`, and the held-out ones first."""
    rows = rows.assign(role=rows["held_out"].map({True: "held out", False: "developed on"}))
    return rows.sort_values(["held_out", "case"], ascending=[False, True], kind="stable")


def _growth(published: Published) -> str:
    rows = _by_role(published["audit_growth"])
    table = rows[rows["method"] == "typical"].set_index("case")
    table = table.join(100 * rows.pivot(index="case", columns="method", values="moved"))
    columns = {
        "counters": ("counters", ".0f"),
        "growth": ("growth", ".1%"),
        "typical": ("moved by, in points", ".1f"),
        "worst": ("at worst", ".1f"),
        "traffic": ("`traffic`", ".1f"),
        "summing": ("summing", ".1f"),
        "eco_counter": ("Eco-Counter's rule", ".1f"),
        "median": ("median", ".1f"),
        "rise": ("a true 5% shows as", ".1%"),
    }
    return markdown(table.assign(worst=100 * table["worst"]), _ROLE | columns)


def _coverage(published: Published) -> str:
    table = published["audit_growth_coverage"].sort_values("counters").set_index("counters")
    table[["error", "width"]] *= 100
    columns = {
        "cities": ("cities", ".0f"),
        "error": ("error, in points", ".1f"),
        "width": ("the interval's width", ".1f"),
        "covers": ("covers", ".1%"),
        "by_chance": ("another city's truth", ".0%"),
        "of_counters": ("a single counter's covers", ".0%"),
    }
    return markdown(table, columns, "counters")


def _grades(published: Published) -> str:
    rows = _by_role(published["audit_grades"])
    rows = rows.assign(line=rows["case"] + ", " + rows["period"] + "s")
    table = rows[rows["rule"] == PUBLISH].set_index("line")
    for key in "share", "right", "covers":
        table = table.join(rows.pivot(index="line", columns="rule", values=key).add_prefix(key))
    columns = {
        "share": ("graded `publish`", ".0%"),
        "right": ("of those, right", ".1%"),
        "touched": ("if a fault touched them", ".0%"),
        f"right{CAVEAT}": ("right, with a caveat", ".0%"),
        f"right{WITHHOLD}": ("right, though withheld", ".0%"),
        "sharecomplete": ("complete", ".0%"),
        "rightcomplete": ("of those, right", ".0%"),
        "rightshuffled": ("shuffled", ".0%"),
        "covers": ("interval covers: `publish`", ".0%"),
        f"covers{CAVEAT}": ("with a caveat", ".0%"),
    }
    return markdown(table, _ROLE | columns)


def _expansions(published: Published) -> str:
    rows = published["audit_expansions"].sort_values(["length", "case"], ascending=[False, True])
    rows = rows.assign(
        gain=1 - rows["ours"] / rows[["day_of_year", "day_of_year_mean"]].min(axis=1)
    )
    columns = {
        "cases": ("counts", ",.0f"),
        "ours": ("mean error", ".1%"),
        "day_of_year": ("day of the year: median", ".1%"),
        "day_of_year_mean": ("mean", ".1%"),
        "gain": ("better than the best of those by", ".0%"),
        "month_and_weekday": ("month and weekday", ".1%"),
        "as_counted": ("as counted", ".0%"),
        "other_week": ("wrong season", ".0%"),
        "covers": ("interval covers", ".0%"),
        "reach": ("its reach", ".0%"),
    }
    return markdown(rows.set_index(rows["case"] + ", a " + rows["length"]), columns)


def _daily(published: Published) -> str:
    rows = _by_role(published["audit_daily"])
    own, gross = rows[rows["method"] == "audit"], rows[rows["fault"] == "gross"]
    table = gross[gross["method"] == "audit"].set_index("case")
    table = table.join(own.pivot(index="case", columns="fault", values="missed"))
    others = gross.pivot(index="case", columns="method", values="missed")
    table = table.join(others.reindex(columns=["random", "sham"]))
    columns = {
        "planted": ("gross faults", ".0f"),
        "gross": ("missed", ".0%"),
        "ruptures": ("by `ruptures`", ".0%"),
        **{name: (name, ".0%") for name in ("random", "sham", "mild", "step", "shape", "other")},
        "load": ("load", ".1f"),
    }
    return markdown(
        table.assign(ruptures=others.filter(like="ruptures/").min(axis=1)), _ROLE | columns
    )


FIGURE_TABLES = {
    "audit_growth": _growth,
    "audit_growth_coverage": _coverage,
    "audit_grades": _grades,
    "audit_expansions": _expansions,
    "audit_daily": _daily,
}
