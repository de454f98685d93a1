"""The certificate's tables in the docs."""

from collections.abc import Callable

import pandas as pd

from pedtwin.studies.published import Published
from tools.manual.labels import city_title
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
            "beaten": (found > bound).sum(),
        }
    columns = {
        "found": ("achieved, mean", ".0%"),
        "worst": ("worst", ".0%"),
        "bound": ("certified, mean", ".0%"),
        "highest": ("worst", ".0%"),
        "beaten": ("bounds beaten", ".0f"),
    }
    whole, part = table.dropna(subset="damage"), table[table["damage"].isna()]
    return (
        f"{markdown(pd.DataFrame(rows).T, columns, 'damage')}\n\n"
        f"These are {len(table)} episodes. In {len(whole)} of them the attacker also tried only to "
        f"avoid a new alarm, and falsified {whole['damage'].mean():.0%}, against "
        f"{whole['unnamed_damage'].mean():.0%} with no liar named. On one core, the search takes "
        f"{part['seconds'].mean():.0f} s an episode and the certificate "
        f"{1000 * table['certificate_seconds'].mean():.0f} ms."
    )


def _assurance(published: Published) -> str:
    columns = {
        "kappa": ("liars", ".0f"),
        "flagged": ("honest weeks flagged", ".1%"),
        "within": ("median `within`", ".0%"),
        "held": ("weeks in which it held", ".1%"),
    }
    return markdown(published["assurance"].set_index("city").rename(city_title), columns, "city")


def _enemies(published: Published) -> str:
    table = published["enemies"].set_index("enemy")
    table["days"] = [f"{days:g}".replace("inf", "never") for days in table["days"]]
    columns = {
        "named": ("liars named", ".0%"),
        "days": ("median days until named", ">"),
        "framed": ("honest counters named, a week", ".1f"),
    }
    return markdown(table, columns, "five counters")


def _creep(published: Published) -> str:
    rows = published["creep"].set_index("creep_check")
    table = rows.pivot(columns="enemy", values="named").join(rows["found"].groupby(level=0).mean())
    columns = {name: (f"named, {name} a week", ".0%") for name in rows["enemy"]}
    table = table.rename({False: "default", True: "`model.creep_check=true`"})
    return markdown(table, columns | {"found": ("faults found", ".0%")}, "hardened twin")


CERTIFICATE_TABLES: dict[str, Callable[[Published], str]] = {
    "certificate": _certificate,
    "assurance": _assurance,
    "enemies": _enemies,
    "creep": _creep,
}
