"""The tables of the docs, as Markdown."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from pedtwin.research.audit.tables import AUDIT_TABLES
from pedtwin.research.study.boards import HARDENED, TWIN
from pedtwin.research.study.claims import claims, tally
from pedtwin.research.study.published import (
    Columns,
    Published,
    attacks_of,
    cell,
    markdown,
)
from pedtwin.research.study.stages import ABLATIONS, CONTROL_FACTOR

_MAE, _CRPS = {"test/mae": ("MAE", ".1f")}, {"test/crps": ("CRPS", ".1f")}
_COVERAGE = {"test/coverage90": ("coverage", ".1%")}
_FAR, _BLIND = {"test/far": ("FAR", ".2%")}, {"test/blind": ("blind", ".1%")}
_DAMAGE = {"adversary/whitebox/damage": ("damage", ".0%")}
_TOP = {"attack/scale_0.6/top_suspects": ("top five", ".0%")}
_BAND = {"margin": ("margin", ".2f"), "band": ("95% band", "s")}
_IMPACT = {"impact": ("impact", ".2%"), "metered": ("on metered segments", ".0%")}
_VUS = {"attack/coordinated_open/vus_pr": ("VUS-PR, coordinated", ".3f")}


def _headline(published: Published) -> str:
    final, board = published.board("finalists"), published.board("leaderboard")
    table = final.loc[[HARDENED, TWIN]].assign(damage=board["adversary/whitebox/damage"])
    rows = {
        "test/mae": ("Error one hour ahead, in pedestrians", ".0f"),
        "test/far": ("False alarms, when asked for 1%", ".2%"),
        "attack/scale_0.6/attributable_missed": ("Missed: five counters report 60%", ".0%"),
        "attack/scale_0.8/attributable_missed": ("Missed: they report 80%", ".0%"),
        "attack/replay_168/attributable_missed": ("Missed: they replay last week", ".0%"),
        "attack/scale_0.6/top_suspects": ("Liars among the top five suspects, a day in", ".0%"),
        "damage": ("Traffic that an informed attacker falsifies with no alarm", ".0%"),
    }
    return _turned(table.set_axis(["hardened twin", "the paper's twin"]), rows)


def _data(published: Published) -> str:
    rows = {
        "counters": ("Counters", ",.0f"),
        "observations": ("Hourly readings", ",.0f"),
        "missing_share": ("Missing", ".1%"),
        "junctions": ("Junctions", ",.0f"),
        "segments": ("Directed segments", ",.0f"),
        "metered_share": ("Metered", ".2%"),
        "adjacencies": ("Links of the line graph", ",.0f"),
        "median_count": ("Median count", ".0f"),
        "dispersion": ("Variance over mean, of the median counter", ".0f"),
    }
    return _turned(published["data"].set_axis(["Melbourne"]), rows)


def _leaderboard(published: Published) -> str:
    board = published.board("leaderboard")
    spread = board.get("missed/std", pd.Series(index=board.index, dtype=float))
    board["all"] = [
        f"{mean:.0%}" + f" ± {deviation:.0%}" * pd.notna(deviation)
        for mean, deviation in zip(board["missed"], spread, strict=True)
    ]
    shown = ("replay_168", "ramp_30d", "scale_0.8", "coordinated_open", "transfer")
    attacks = {f"attack/{name}/attributable_missed": (f"`{name}`", ".0%") for name in shown}
    return markdown(board, {"all": ("missed", "s")} | attacks | _DAMAGE | _FAR | _BLIND, "model")


def _fidelity(published: Published) -> str:
    board = published.board("leaderboard").dropna(subset="test/mae").sort_values("test/mae")
    return markdown(board, _MAE | _CRPS | {"test/kl": ("KL", ".3f")} | _COVERAGE, "model")


def _finalists(published: Published) -> str:
    board = published.board("finalists")
    models, rivals, rows = dict(board.iterrows()), board[board["role"] == "baseline"], {}
    for attack in attacks_of(board):
        best = rivals[f"attack/{attack}/attributable_missed"].idxmin()
        label = f"`{attack}`" + " (control)" * (attack == f"scale_{CONTROL_FACTOR}")
        rows[label] = {
            "hardened": _outcome(models[HARDENED], attack),
            "named": _outcome(models[HARDENED], attack, "named"),
            "top": board.loc[HARDENED, f"attack/{attack}/top_suspects"],
            "twin": _outcome(models[TWIN], attack),
            "best": f"{_outcome(models[best], attack)} (`{best}`)",
        }
    columns = {
        "hardened": ("hardened twin", "s"),
        "named": ("with a liar named first", "s"),
        "top": ("top five", ".0%"),
        "twin": ("the paper's twin", "s"),
        "best": ("best baseline", "s"),
    }
    return markdown(pd.DataFrame(rows).T, columns, "attack")


def _central(published: Published) -> str:
    attacks = "none", "replay_168", "ramp_30d", "scale_0.8", "coordinated_open"
    board = published.board("central")
    return markdown(board, _add_outcomes(board, attacks, kind=""), "model")


def _hardened_ablation(published: Published) -> str:
    table = published.variants("hardened_ablation")
    outcomes = _add_outcomes(table, ("scale_0.6", "scale_0.8", "ramp_30d", "noisy_replay_168"))
    blinded = {"adversary/blinding/blind": ("blinded", ".0%")}
    return markdown(table, _MAE | _CRPS | outcomes | _TOP | _DAMAGE | blinded, "variant")


def _other_cities(published: Published) -> str:
    table = published["other_cities"].set_index("data")
    outcomes = _add_outcomes(table, ("scale_0.6", "scale_0.8", "replay_168"))
    return markdown(table, _MAE | _COVERAGE | _FAR | outcomes | _TOP, "data")


def _margin(published: Published) -> str:
    attacks, table = published["margin_attacks"], _with_band(published["margin"]).set_index("kappa")
    impact, metered = (attacks.pivot_table(key, "kappa", "run") for key in ("impact", "metered"))
    table = table.join(impact).assign(
        chance=1 - impact.get("control", float("nan")) / impact["reference"],
        metered=1 - metered["defended"] / metered["reference"],
        verified=attacks.groupby("kappa")["verified"].mean(),
    )
    columns = {
        "chance": ("between two seeds at λ = 0", ".2f"),
        "metered": ("on metered segments", ".2f"),
        "defended": ("impact, λ = 10", ".2%"),
        "reference": ("λ = 0", ".2%"),
        "verified": ("verified", ".0%"),
    }
    return markdown(table, _BAND | columns, "κ")


def _ablations(published: Published) -> str:
    parts = [published.variants(name) for name in ABLATIONS]
    table = _with_band(pd.concat(parts))
    shown = ~table.index.duplicated() & ~table.index.str.endswith(" at lambda=0")
    return markdown(table[shown], _MAE | _VUS | _IMPACT | _BAND, "variant")


def _experiment(published: Published, name: str, columns: Columns, key: str = "variant") -> str:
    return markdown(_with_band(published.variants(name, key)), columns, key)


def _cost(published: Published) -> str:
    table = published["cost"].set_index("model")
    columns = {
        "minutes": ("whole command, minutes", ".1f"),
        "gigabytes": ("GB", ".1f"),
        "cost/train_seconds": ("training, s", ".0f"),
        "cost/score_ms": ("scoring an hour, ms", ".1f"),
        "cost/parameters": ("parameters", ",.0f"),
    }
    return markdown(
        table.assign(minutes=table["seconds"] / 60), columns | _MAE | _COVERAGE, "model"
    )


def _monitor(published: Published) -> str:
    table = pd.concat([published["monitor"], published["endurance"]]).set_index("model")
    columns = {
        "hours": ("hours", ",.0f"),
        "ms_per_hour": ("ms an hour, with the commit", ".1f"),
        "first_gigabytes": ("GB, first tenth", ".3f"),
        "last_gigabytes": ("last tenth", ".3f"),
        "score_difference": ("scores differ from the run's by", ".0e"),
        "differing_alarms": ("alarms that differ", ".0f"),
    }
    return markdown(table, columns, "model")


def _reading(published: Published) -> str:
    row = published["reading"].iloc[0]
    return (
        f"`read_counts` takes {row['seconds']:.0f} s and {row['gigabytes']:.1f} GB for "
        f"{row['rows']:,.0f} rows of CSV in no order, with names and with times in AM and PM."
    )


def _speed(published: Published) -> str:
    rows = {
        "hour_by_hour/fast_ms": ("Scoring an hour, one call an hour, in ms", ".1f"),
        "hour_by_hour/speedup": ("… times faster than plain PyG layers", ".1f"),
        "in_one_call/speedup": ("… with 48 hours in one call", ".1f"),
        "largest_relative_difference": ("Largest relative difference of their outputs", ".0e"),
        "scaling/scoring_time_ratio": ("Scoring time at ten times the segments, as a ratio", ".1f"),
        "scaling/scoring_memory_ratio": ("… and its memory", ".1f"),
        "attack/fast_seconds": ("An attack with κ = 5, 168 hours and 300 steps, in s", ".0f"),
        "attack/speedup": ("… times faster than plain ascent", ".0f"),
        "attack/impact_ratio": ("… with this share of its impact", ".0%"),
    }
    table = published["speed"].set_axis(["measured"])
    table["attack/impact_ratio"] = table["attack/fast_impact"] / table["attack/plain_impact"]
    return _turned(table, rows)


def _outcome(row: pd.Series, attack: str, kind: str = "attributable") -> str:
    """Return the median delay and the share missed."""
    delay, missed = (
        row.get(f"attack/{attack}/{f'{kind}_{key}'.lstrip('_')}") for key in ("delay", "missed")
    )
    if pd.isna(missed):
        return "–"
    return f"{'never' if pd.isna(delay) else f'{delay:.0f} h'}, {missed:.0%}"


def _add_outcomes(
    table: pd.DataFrame, attacks: tuple[str, ...], kind: str = "attributable"
) -> dict[str, tuple[str, str]]:
    for attack in attacks:
        table[attack] = [_outcome(row, attack, kind) for _, row in table.iterrows()]
    return {attack: (f"`{attack}`", "s") for attack in attacks}


def _with_band(table: pd.DataFrame) -> pd.DataFrame:
    if "low" not in table:
        return table
    ends = zip(table["low"], table["high"], strict=True)
    return table.assign(
        band=[f"{cell(a, '.2f')} to {cell(b, '.2f')}" if pd.notna(a) else "–" for a, b in ends]
    )


def _turned(table: pd.DataFrame, rows: Columns) -> str:
    """Lay out a table with its measures down the side."""
    cells = {title: [cell(v, style) for v in table[key]] for key, (title, style) in rows.items()}
    turned = pd.DataFrame(cells, table.index).T
    return markdown(turned, {name: (name, ">") for name in turned.columns})


_EXPERIMENTS: dict[str, Columns] = {
    "lambda_sweep": _MAE | _CRPS | _VUS | _IMPACT | _BAND,
    "factorial": _MAE | _VUS | _IMPACT | _BAND,
    "physics": _MAE | _IMPACT | _BAND,
    "physics_simulated": _MAE | _IMPACT | _BAND,
    "resilience": {
        "first_hour_impact": ("change of the flows, first hour", ".2%"),
        "impact": ("over a day", ".2%"),
    },
    "threshold_rules": _FAR
    | {"lowest_month_far": ("lowest month", ".2%"), "highest_month_far": ("highest", ".2%")}
    | _BLIND,
    "pandemic": {"first_month_far": ("FAR, first month", ".2%")}
    | {"test/far": ("in all", ".2%"), "highest_month_far": ("highest month", ".2%")}
    | {"recovery_days": ("recovery, days", ".0f")},
}
_WITHHELD = {"counters": ("counters", ".0f"), "twin_mae": ("twin", ".0f")}
TABLES: dict[str, Callable[[Published], str]] = {
    "claims": claims,
    "tally": tally,
    "headline": _headline,
    "data": _data,
    "leaderboard": _leaderboard,
    "fidelity": _fidelity,
    "finalists": _finalists,
    "central": _central,
    "hardened_ablation": _hardened_ablation,
    "other_cities": _other_cities,
    "margin": _margin,
    "ablations": _ablations,
    "cost": _cost,
    "speed": _speed,
    "monitor": _monitor,
    "reading": _reading,
    **AUDIT_TABLES,
    "withheld": partial(
        _experiment,
        name="withheld",
        key="hops",
        columns=_WITHHELD | {"kriging_mae": ("kriging", ".0f")},
    ),
    **{name: partial(_experiment, name=name, columns=c) for name, c in _EXPERIMENTS.items()},
}
