"""The audit's tables, as `docs/findings.md` shows them."""

import pandas as pd

from pedtwin.faults import KINDS
from pedtwin.research.audit.labels import LABELS
from pedtwin.research.audit.long_faults import GROUPS, HEADLINE
from pedtwin.research.study.published import Published, markdown

_SHORT = {name: (name, ".0%") for name in ("gross", "shape", "mild", "other", "step")}
_ROLES = {True: "held out", False: "developed on"}
_RIVALS = {"ruptures/": "`ruptures`", "rival/": "`traffic-anomaly`"}
_LABELS = {
    "one_direction": ("`one_direction` days", ".0%"),
    "both_directions": ("`both_directions` days", ".1%"),
}
_ENDS = ["ends", "ends_best", "to_the_day", "to_the_clear_day"]
_LONG = {
    "faults": ("faults", ".0f"),
    "days": ("days flagged", ".0%"),
    "around": ("days around", ".0%"),
    "ends": ("both ends", ".0%"),
    "whole": ("found whole", ".0%"),
    "kind": ("kind", ".0%"),
    "error": ("year: mean", ".1%"),
    "worst": ("worst", ".1%"),
}
_CONTROLS = {"ruptures": ("whole: `ruptures`", ".0%"), "sham": ("sham", ".0%")}
_YEARS = {
    "error_raw": ("against raw", ".1%"),
    "error_all": ("all confirmed", ".1%"),
    "error_left": ("none confirmed", ".1%"),
}


def _kinds(_: Published) -> str:
    table = pd.DataFrame({"text": {f"`{name}`": kind.meaning for name, kind in KINDS.items()}})
    return markdown(table, {"text": ("what it means", "s")}, "kind")


def _variants(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the rows of each rival that ran, of a `table` by method."""
    rows = {name: table[table.index.str.startswith(prefix)] for prefix, name in _RIVALS.items()}
    return {name: own for name, own in rows.items() if len(own)}


def _labels(published: Published) -> str:
    table = published["audit_labels"].set_index("method")
    rows = {
        "audit, from totals": table.loc["audit"],
        "audit, given directions": table.loc["directions"],
    }
    for name, own in _variants(table).items():
        best = own.iloc[int((own["one_direction"] - own["both_directions"]).argmax())]
        rows[name] = best.copy()
        rows[name].update(own[_ENDS].max())
    chance = {label: table.loc["audit", f"{label}_chance"] for label in LABELS}
    rows["chance"] = pd.concat([table.loc["shifted"][_ENDS], pd.Series(chance)])
    columns = {
        **_LABELS,
        "ends": (f"of {table['spells'].max()} spells: both ends", ".0f"),
        "ends_best": ("by the best row", ".0f"),
        "to_the_day": ("to the day", ".0f"),
        "to_the_clear_day": ("unclear days aside", ".0f"),
        "edited": ("`edited` days", ".0%"),
        "edited_chance": ("by chance", ".0%"),
    }
    return markdown(pd.DataFrame(rows).T, columns, "developed on")


def _cities(published: Published) -> str:
    columns = {
        "flagged": ("readings flagged", ".1%"),
        "findings": ("findings a counter-year", ".1f"),
        "sentences": ("sentences with a figure", ".0f"),
        "agree": ("within 5%", ".1%"),
        "agree_by_chance": ("shuffled", ".0%"),
        "week": ("stay: a further week", ".0%"),
        "counter": ("a counter fewer", ".0%"),
        "stay_by_chance": ("by chance", ".0%"),
    }
    return markdown(published["audit_cities"].set_index("case").sort_index(), columns)


def _pooled(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Join rows of `audit_long` by `keys`, each weighing as many faults as it has."""
    means = [key for key in (*_LONG, *_YEARS) if key not in ("faults", "worst")]
    sums = rows.assign(**{key: rows[key] * rows["faults"] for key in means}).groupby(keys)
    faults = sums["faults"].sum()
    return sums[means].sum().div(faults, axis=0).assign(faults=faults, worst=sums["worst"].max())


def _beside_controls(rows: pd.DataFrame, key: str) -> pd.DataFrame:
    """Return the audit's figures by `key`, and what the best `ruptures` and `sham` find whole."""
    table = _pooled(rows, ["method", key])
    whole = table["whole"].unstack("method")
    return pd.DataFrame(table.loc["audit"]).assign(
        ruptures=whole.filter(like="ruptures/").max(axis=1), sham=whole["sham"]
    )


def _long(published: Published) -> str:
    rows = published["audit_long"]
    rows = rows[rows["group"] == HEADLINE].assign(role=rows["held_out"].map(_ROLES))
    table = _beside_controls(pd.concat([rows, rows.assign(case="all, " + rows["role"])]), "case")
    roles = dict(zip(rows["case"], rows["role"], strict=True))
    table["role"] = [roles.get(case, case.removeprefix("all, ")) for case in table.index]
    table = table.sort_values("role", ascending=False, kind="stable")
    table = table.rename(index=lambda case: case if case in roles else "all")
    return markdown(table, {"role": ("role", "s"), **_LONG, **_YEARS, **_CONTROLS})


def _long_groups(published: Published) -> str:
    rows = published["audit_long"]
    held_out = bool(rows["held_out"].any())
    table = _beside_controls(rows[rows["held_out"] == held_out], "group")
    table = table.reindex(list(GROUPS)).dropna(subset="faults").rename(index=GROUPS)
    return markdown(table, {**_LONG, **_CONTROLS}, _ROLES[held_out])


def _long_rivals(published: Published) -> str:
    rows = published["audit_long"]
    rows = rows[(rows["group"] == HEADLINE) & (rows["paired"] == rows["paired"].any())]
    lines = {}
    for held_out, own in rows.sort_values("held_out", ascending=False).groupby(
        "held_out", sort=False
    ):
        table, role = _pooled(own, ["method"]), _ROLES[bool(held_out)]
        lines[f"{role}, audit"] = table.loc["audit"]
        for name, variants in _variants(table).items():
            best = variants.iloc[int(variants["whole"].argmax())].copy()
            best.update(variants[["error", "worst"]].min())
            lines[f"{role}, {name}"] = best
        lines[f"{role}, sham"] = table.loc["sham"]
    return markdown(pd.DataFrame(lines).T, _LONG)


def _missed(published: Published) -> str:
    faults, loads = published["audit_faults"], published["audit_loads"]
    own = faults[faults["method"] == "audit"].set_index(["fault", "case"])
    table = loads[loads["method"] == "audit"].set_index("case")
    table = table.sort_values("held_out", ascending=False, kind="stable")
    table = table.join(own["missed"].unstack("fault"))
    groups = faults[faults["fault"].isin(list(_SHORT))]
    totals = (
        (groups["planted"] * groups["missed"]).groupby([groups["method"], groups["case"]]).sum()
    )
    planted = groups.groupby(["method", "case"])["planted"].sum()
    shares = (totals / planted).unstack("method").reindex(columns=["audit", "random", "sham"])
    table = table.join(shares).assign(role=table["held_out"].map(_ROLES), planted=planted["audit"])
    columns = {
        "role": ("role", "s"),
        "planted": ("faults", ".0f"),
        **_SHORT,
        "audit": ("all", ".0%"),
        "random": ("random", ".0%"),
        "sham": ("sham", ".0%"),
        "load": ("load", ".1f"),
    }
    return markdown(table, columns)


def _rival(published: Published) -> str:
    faults = published["audit_faults"].set_index(["case", "method", "fault"])["missed"].unstack()
    rows = {}
    for case in (case for case, method in faults.index if method == "paired"):
        rows[f"{case}, audit"] = faults.loc[case].loc["paired"]
        rows |= {f"{case}, {name}": own.min() for name, own in _variants(faults.loc[case]).items()}
    return markdown(pd.DataFrame(rows).T, _SHORT)


def _sound(published: Published) -> str:
    columns = {
        "findings": ("findings a counter-year", ".2f"),
        "strongest": ("the strongest", ".1f"),
        "halved": ("two months at half: found", ".0%"),
    }
    table = published["audit_sound"].set_index("rate").rename(index="{:g}".format)
    return markdown(table, columns, "counts an hour")


def _sensitivity(published: Published) -> str:
    columns = {
        **_LABELS,
        "ends": ("spells", ".0f"),
        "flagged": ("readings flagged", ".1%"),
        "whole": ("long faults whole", ".0%"),
        "missed": ("two-week faults missed", ".0%"),
        "sound": ("findings when sound", ".2f"),
    }
    rows = {
        f"`{name}`" if len(own) > 1 else name: {
            key: " / ".join(format(value, style) for value in own[key])
            for key, (_, style) in columns.items()
        }
        for name, own in published["audit_sensitivity"].groupby("setting", sort=False)
    }
    headings = {key: (title, "s") for key, (title, _) in columns.items()}
    return markdown(pd.DataFrame(rows).T, headings, "halved / doubled")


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


def _replay(published: Published) -> str:
    table = published["audit_replay"].set_index("reanalyse")
    columns = {
        "ended_findings": ("findings 90 days after their end", ".0f"),
        "ended_moved": ("that move", ".1%"),
        "begun_findings": ("90 days after their start", ".0f"),
        "begun_moved": ("that move", ".1%"),
        "confirmed_hours": ("confirmed hours", ",.0f"),
        "confirmed_hours_moved": ("that a month moves", ",.0f"),
    }
    return markdown(table.rename(index={False: "the record", True: "`reanalyse=true`"}), columns)


def _live(published: Published) -> str:
    table = published["audit_live"]
    columns = {
        "planted": ("faults", ".0f"),
        "missed": ("missed", ".0%"),
        "untold": ("with no alert", ".0%"),
        "sham_missed": ("sham", ".0%"),
        "days": ("median days to a finding", ".1f"),
        "recoveries": ("recoveries listed", ".0f"),
        "sham_recoveries": ("on the sham", ".0f"),
        "raised": ("raised", ".1f"),
        "told": ("told", ".1f"),
    }
    return markdown(table.set_index(table["case"] + ", " + table["group"]), columns)


AUDIT_TABLES = {
    "kinds": _kinds,
    "audit_labels": _labels,
    "audit_cities": _cities,
    "audit_long": _long,
    "audit_long_groups": _long_groups,
    "audit_long_rivals": _long_rivals,
    "audit_missed": _missed,
    "audit_rival": _rival,
    "audit_sound": _sound,
    "audit_sensitivity": _sensitivity,
    "audit_repairs": _repairs,
    "audit_scaling": _scaling,
    "audit_replay": _replay,
    "audit_live": _live,
}
