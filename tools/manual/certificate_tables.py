"""The certificate's tables in the docs."""

from collections.abc import Callable

import pandas as pd

from pedtwin.studies.published import Published
from tools.manual.markdown import markdown


def _certificate(published: Published) -> str:
    table, rows = published["certificate"], {}
    for title, kind in ("absolute", "damage"), ("net", "net_damage"):
        found, bound = table[f"unnamed_{kind}"], table[f"certified_{kind}"]
        rows[title] = {
            "found": found.mean(),
            "worst": found.max(),
            "bound": bound.mean(),
            "highest": bound.max(),
            "ratio": bound.mean() / found.mean(),
            "beaten": (found > bound).sum(),
        }
    columns = {
        "found": ("achieved, mean", ".0%"),
        "worst": ("worst", ".0%"),
        "bound": ("certified, mean", ".0%"),
        "highest": ("worst", ".0%"),
        "ratio": ("certified over achieved", ".1f"),
        "beaten": ("beaten", ".0f"),
    }
    whole, part = table.dropna(subset="damage"), table[table["damage"].isna()]
    return (
        f"{markdown(pd.DataFrame(rows).T, columns, 'damage')}\n\n"
        f"These are {len(table)} episodes. In {len(whole)} of them the suite also sought the "
        f"damage that raises no new *alarm*: {whole['damage'].mean():.0%}, against "
        f"{whole['unnamed_damage'].mean():.0%} that names no liar. On one core, an episode takes "
        f"{whole['seconds'].mean():.0f} s for both, {part['seconds'].mean():.0f} s for the latter "
        f"alone, and {1000 * table['certificate_seconds'].mean():.0f} ms for its certificate."
    )


def _assurance(published: Published) -> str:
    columns = {
        "kappa": ("liars", ".0f"),
        "load": ("the guard's load", ".1f"),
        "flagged": ("honest weeks flagged", ".1%"),
        "within": ("median margin", ".0%"),
        "held": ("it held", ".1%"),
        "held_by_limit": ("without the quantile", ".1%"),
    }
    return markdown(published["assurance"].set_index("city"), columns, "city")


def _enemies(published: Published) -> str:
    table = published["enemies"].set_index("enemy")
    table["days"] = [f"{days:g}".replace("inf", "never") for days in table["days"]]
    columns = {
        "named": ("liars named", ".0%"),
        "days": ("median day", ">"),
        "still_named": ("named on later days", ".0%"),
        "framed": ("honest counters named, a week", ".1f"),
    }
    return markdown(table, columns, "five counters")


def _creep(published: Published) -> str:
    rows = published["creep"].set_index("creep_check")
    table = rows.pivot(columns="enemy", values="named").join(rows["found"].groupby(level=0).mean())
    columns = {name: (f"named, {name} a week", ".0%") for name in rows["enemy"]}
    table = table.rename({False: "as it comes", True: "`model.creep_check=true`"})
    return markdown(table, columns | {"found": ("faults found", ".0%")}, "the hardened twin")


CERTIFICATE_TABLES: dict[str, Callable[[Published], str]] = {
    "certificate": _certificate,
    "assurance": _assurance,
    "enemies": _enemies,
    "creep": _creep,
}
