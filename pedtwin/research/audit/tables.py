"""The audit's tables, as `docs/findings.md` shows them."""

import pandas as pd

from pedtwin.findings.kinds import KINDS
from pedtwin.research.study.published import Published, markdown

_GROUPS = {name: (name, ".0%") for name in ("gross", "shape", "mild", "other", "step")}


def _kinds(_: Published) -> str:
    table = pd.DataFrame({"text": KINDS}).rename(index="`{}`".format)
    return markdown(table, {"text": ("what it means", "s")}, "kind")


def _missed(published: Published) -> str:
    faults, loads = published["audit_faults"], published["audit_loads"]
    own = faults[faults["method"] == "audit"].set_index(["fault", "case"])
    table = loads[loads["method"] == "audit"].set_index("case")
    table = table.sort_values("held_out", ascending=False, kind="stable")
    table = table.join(own["missed"].unstack("fault"))
    groups = faults[faults["fault"].isin(list(_GROUPS))]
    totals = (
        (groups["planted"] * groups["missed"]).groupby([groups["method"], groups["case"]]).sum()
    )
    planted = groups.groupby(["method", "case"])["planted"].sum()
    table = table.assign(
        role=table["held_out"].map({True: "held out", False: "developed on"}),
        planted=planted["audit"],
        hours_off=own["hours_off"].unstack("fault")["step"],
        **{control: totals[control] / planted[control] for control in ("random", "sham")},
    )
    columns = {
        "role": ("role", "s"),
        "planted": ("faults", ".0f"),
        **_GROUPS,
        "random": ("random", ".0%"),
        "sham": ("sham", ".0%"),
        "hours_off": ("step's start, hours off", ".0f"),
        "load": ("load", ".1f"),
        "covered": ("hours covered", ".0%"),
    }
    return markdown(table, columns)


def _rival(published: Published) -> str:
    faults = published["audit_faults"].set_index(["case", "method", "fault"])["missed"].unstack()
    seconds = published["audit_loads"].set_index(["case", "method"])["seconds"]
    rows = {}
    for case in (case for case, method in faults.index if method == "paired"):
        rivals = faults.loc[case].filter(like="rival/", axis=0)
        rows[f"{case}, audit"] = {
            **faults.loc[case].loc["paired"],
            "seconds": seconds[case, "audit"],
        }
        rows[f"{case}, `traffic-anomaly`"] = {
            **rivals.min(),
            "seconds": seconds[case, rivals.index[0]],
        }
    return markdown(pd.DataFrame(rows).T, {**_GROUPS, "seconds": ("CPU seconds", ".1f")})


def _hardware(published: Published) -> str:
    table = published["audit_hardware"].sort_values(["date", "sensor"]).set_index("sensor")
    columns = {
        "date": ("date", "s"),
        "plain": ("step by the plain rule", ".2f"),
        "kind": ("finding", "s"),
        "size": ("its size", ".2f"),
    }
    return markdown(table.fillna({"kind": "not found"}), columns, "counter")


def _repairs(published: Published) -> str:
    rows = published["audit_repairs"].query("role == 'held_out'")
    table = rows.pivot(
        index="case",
        columns=["hidden", "method"],
        values=["daily_mean", "average_mean", "coverage"],
    )
    table.columns = pd.Index(map("/".join, table.columns))
    columns = {
        "daily_mean/week/repair": ("a week hidden: error of a day", ".1%"),
        "daily_mean/week/city_factor": ("by factoring", ".1%"),
        "daily_mean/week/random_day": ("by a random day", ".0%"),
        "coverage/week/repair": ("month's interval covers", ".0%"),
        "average_mean/month/repair": ("a month hidden: error of the year", ".2%"),
        "average_mean/month/city_factor": ("by factoring", ".2%"),
        "coverage/month/repair": ("year's interval covers", ".0%"),
    }
    return markdown(table.rename(index=str.title), columns)


def _scaling(published: Published) -> str:
    table = published["audit_scaling"].set_index("counters")
    for key in "seconds", "megabytes":
        table[f"{key}_ratio"] = table[key] / table[key].iloc[0]
    columns = {
        "years": ("years", ".0f"),
        "seconds": ("CPU seconds", ".1f"),
        "seconds_ratio": ("times", ".1f"),
        "megabytes": ("peak MB", ".0f"),
        "megabytes_ratio": ("times", ".1f"),
    }
    return markdown(table, columns, "counters")


AUDIT_TABLES = {
    "kinds": _kinds,
    "audit_missed": _missed,
    "audit_rival": _rival,
    "audit_hardware": _hardware,
    "audit_repairs": _repairs,
    "audit_scaling": _scaling,
}
