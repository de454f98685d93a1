"""The audit's tables, as the manual shows them. The result files have further columns."""

import pandas as pd

from pedtwin.faults import KINDS
from pedtwin.studies.audit.labels import LABELS
from pedtwin.studies.audit.long_faults import GROUPS
from pedtwin.studies.published import Published
from tools.manual.markdown import markdown

_SHORT = {name: (name, ".0%") for name in ("gross", "shape", "mild", "other", "step")}
_RIVALS = {"ruptures/": "`ruptures`", "rival/": "`traffic-anomaly`"}


def held_out(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the held-out cases, or all rows if the benchmark has no such case."""
    return rows[rows["held_out"]] if rows["held_out"].any() else rows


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
    for name, variants in _variants(table).items():
        separation = variants["one_direction"] - variants["both_directions"]
        rows[name] = variants.iloc[int(separation.argmax())].copy()
        rows[name]["ends"] = variants["ends"].max()
    chance = {label: table.loc["audit", f"{label}_chance"] for label in LABELS}
    rows["chance"] = pd.Series(chance | {"ends": table.loc["shifted", "ends"]})
    columns = {
        "one_direction": ("days with a lost direction", ".0%"),
        "both_directions": ("normal days", ".1%"),
        "edited": ("edited days", ".0%"),
        "ends": (f"spells dated, of {table['spells'].max()}", ".0f"),
    }
    return markdown(pd.DataFrame(rows).T, columns)


def _pooled(rows: pd.DataFrame, columns: list[str], keys: list[str], weight: str) -> pd.DataFrame:
    """Return the means of `columns` by `keys`, weighted by the column `weight`, and its sum."""
    weighted = rows.assign(**{name: rows[name] * rows[weight] for name in columns})
    sums = weighted.groupby(keys)[[*columns, weight]].sum()
    return sums[columns].div(sums[weight], axis=0).join(sums[weight])


def _long_groups(published: Published) -> str:
    rows, keys = held_out(published["audit_long"]), ["method", "group"]
    pooled = _pooled(rows, ["whole", "error", "error_left"], keys, "faults")
    pooled["worst"] = rows.groupby(keys)["worst"].max()
    whole = pooled["whole"].unstack("method")
    table = pd.DataFrame(pooled.loc["audit"]).assign(
        ruptures=whole.filter(like="ruptures/").max(axis=1), sham=whole["sham"]
    )
    table = table.reindex(list(GROUPS)).dropna(subset="faults").rename(index=GROUPS)
    columns = {
        "faults": ("faults", ".0f"),
        "whole": ("found whole", ".0%"),
        "ruptures": ("by `ruptures`", ".0%"),
        "sham": ("sham", ".0%"),
        "error": ("mean error once confirmed", ".1%"),
        "worst": ("worst error", ".1%"),
        "error_left": ("mean if not confirmed", ".1%"),
    }
    return markdown(table, columns, "held out" if rows["held_out"].any() else "developed on")


def _rival(published: Published) -> str:
    """Pool the cases in which the rivals ran. A rival has its best variant in each case."""
    faults = published["audit_faults"].set_index("method")
    methods = {"audit": faults[faults.index == "paired"], **_variants(faults)}
    rows = {}
    for name, variants in methods.items():
        best = variants.sort_values("missed").drop_duplicates(["case", "fault"])
        rows[name] = _pooled(best, ["missed"], ["fault"], "planted")["missed"]
    return markdown(pd.DataFrame(rows).T, _SHORT, "missed")


def _repairs(published: Published) -> str:
    rows = published["audit_repairs"].query("role == 'held_out'")
    table = rows.pivot(
        index="case",
        columns=["hidden", "method"],
        values=["daily_mean", "average_mean", "coverage"],
    )
    table.columns = pd.Index(map("/".join, table.columns))
    columns = {
        "daily_mean/week/repair": ("a day's error in a hidden week", ".1%"),
        "daily_mean/week/city_factor": ("by factoring", ".1%"),
        "daily_mean/week/random_day": ("control", ".0%"),
        "coverage/week/repair": ("month's interval covers", ".0%"),
        "average_mean/month/repair": ("a year's error with a hidden month", ".2%"),
        "average_mean/month/city_factor": ("by factoring", ".2%"),
        "coverage/month/repair": ("year's interval covers", ".0%"),
    }
    return markdown(table.rename(index=str.title).rename(index={"Muenster": "Münster"}), columns)


AUDIT_TABLES = {
    "kinds": _kinds,
    "audit_labels": _labels,
    "audit_long_groups": _long_groups,
    "audit_rival": _rival,
    "audit_repairs": _repairs,
}
