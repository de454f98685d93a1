"""The tables of the docs, as Markdown."""

from collections.abc import Callable

import pandas as pd
from scipy import stats

from pedtwin.research.leaderboard.report import rank_text
from pedtwin.research.margin.statistics import margin_over_seeds
from pedtwin.studies.boards import HARDENED, TWIN, best_models
from pedtwin.studies.published import NotRun, Published, faults_of, with_means
from pedtwin.studies.stages import ABLATIONS
from tools.manual.audit_tables import AUDIT_TABLES
from tools.manual.certificate_tables import CERTIFICATE_TABLES
from tools.manual.claims import claims, tally
from tools.manual.figure_tables import FIGURE_TABLES
from tools.manual.flow_tables import FLOW_TABLES
from tools.manual.labels import LABELS, city_title
from tools.manual.larger_twin import larger_verdicts
from tools.manual.markdown import Columns, cell, markdown, ranged
from tools.manual.network_tables import NETWORK_TABLES
from tools.manual.scoring_tables import SCORING_TABLES
from tools.manual.verdicts import Ranged

_SHOWN_BASELINES = 6
_MAE = {"test/mae": ("MAE", ".1f")}
_COVERAGE = {"test/coverage90": ("coverage", ".1%")}
_FAR = {"test/far": ("false alarms", ".2%")}
_RANGES = {"vus_pr": ("VUS-PR", ".2f"), "affiliation_f1": ("affiliation F1", ".2f")}
_BAND = {"band": ("margin", "s")}


def _headline(published: Published) -> str:
    board = with_means(published.board("leaderboard"))
    (best,) = best_models(board.query("role == 'baseline'"), 1)
    titles = {
        HARDENED: "hardened twin",
        best: f"best baseline, `{best}`",
        TWIN: "the paper's twin",
        "checksum": "a placebo",
    }
    table = board.loc[list(titles)].copy()
    damage = published.board("damage")["adversary/whitebox/damage"]
    table = table.assign(damage=damage, overall=ranged(table, "skill", ".2f"))
    rows = {
        "overall": ("Skill over all attacks, with its 95% interval", "s"),
        "family_skill": ("… with each family of attacks counted once", ".2f"),
        "attack/scale_0.6/skill": ("… when five counters report 60%", ".2f"),
        "attack/scale_0.8/skill": ("… when they report 80%", ".2f"),
        "attack/replay_168/skill": ("… when they replay last week", ".2f"),
        "attack/ramp_30d/skill": ("… when they drift up slowly", ".2f"),
        "vus_pr": ("VUS-PR: does the score stay high while an attack lasts?", ".2f"),
        "vus_roc": ("VUS-ROC", ".2f"),
        "affiliation_f1": ("Affiliation F1: do the alarms lie near the attack?", ".2f"),
        "test/matched_far": ("False alarms at which those are measured", ".2%"),
        "test/far": ("False alarms in service, when asked for 1%", ".2%"),
        "attack/scale_0.6/top_suspects": (
            "Liars among the top five suspects, a day into 60%",
            ".0%",
        ),
        "attack/ramp_30d/top_suspects": ("… a day into the drift", ".0%"),
        "found": ("Faults of a single counter found in two weeks", ".0%"),
        "attack/half/found": ("… when it counts about half", ".0%"),
        "attack/blind/found": ("… when it is half blind for three hours a day", ".0%"),
        "test/mae": ("Error one hour ahead, in pedestrians", ".0f"),
        "damage": (
            "Five counters' traffic falsified with no alarm, in three informed two-day attacks",
            ".0%",
        ),
    }
    return _turned(table.rename(index=titles), rows)


def _data(published: Published) -> str:
    row = published["data"].iloc[0]
    return (
        f"After filtering, [the data](data.csv) has {row['counters']:.0f} counters and "
        f"{row['observations']:,.0f} hourly readings, with {row['missing_share']:.1%} missing. Of "
        f"its {row['segments']:,.0f} street segments, {row['metered_share']:.1%} have a counter."
    )


def _leaderboard(published: Published) -> str:
    """Show the twins, the controls and the best baselines, and the others' range in a last row."""
    board = with_means(published.board("leaderboard"))
    board = board.assign(place=_ranks(board["rank"]), overall=ranged(board, "skill", ".2f"))
    is_baseline = board["role"] == "baseline"
    is_shown = ~is_baseline | (is_baseline.cumsum() <= _SHOWN_BASELINES)
    measures = _RANGES | _FAR
    columns = {"place": ("rank", ">"), "overall": ("skill", "s")} | measures
    table, others = markdown(board[is_shown], columns, "model"), board[~is_shown]
    if others.empty:
        return table
    spans = [
        f"{cell(others[key].min(), style)} to {cell(others[key].max(), style)}"
        for key, (_, style) in ({"skill": ("skill", ".2f")} | measures).items()
    ]
    return f"{table}\n| {len(others)} other baselines | – | {' | '.join(spans)} |"


def _faults(published: Published) -> str:
    board = published.board("leaderboard")
    if "found" not in board:
        raise NotRun("leaderboard")
    board = board.dropna(subset="found").sort_values("found_excess", ascending=False)
    shown = board.loc[[*best_models(board, 3), "checksum"]]
    rows = {"overall": ("all faults", "s")}
    rows |= {f"attack/{fault}/found": (f"`{fault}`", ".0%") for fault in faults_of(board)}
    rows |= {"test/covered": ("clean hours inside a finding", ".1%")}
    return _turned(shown.assign(overall=ranged(shown, "found", ".0%")), rows)


def _placebos(published: Published) -> str:
    table = published["placebos"]
    covers_zero = table["skill_low"] * table["skill_high"] <= 0
    return (
        f"The {len(table)} placebos have a mean skill of {cell(table['skill'].mean(), '.2f')}, and "
        f"{covers_zero.mean():.0%} of their intervals cover 0. The luckiest reaches "
        f"{cell(table['skill'].max(), '.2f')}. They find {table['found'].mean():.0%} of faults, "
        f"and {(table['found_excess_low'] > 0).sum()} of them significantly more than chance."
    )


def _cities(published: Published) -> str:
    home, parts, agreements = published.board("leaderboard"), [], []
    for name, rows in published.board("cities").groupby("city"):
        city, board = city_title(name), with_means(rows)
        rivals = best_models(board, len(board))
        pair = (each["skill"].reindex(rivals) for each in (home, board))
        tau, p_value = stats.kendalltau(*pair, nan_policy="omit")
        agreements.append(f"{cell(tau, '.2f')} in {city} (p = {p_value:.2g})")
        shown = board.loc[[*rivals[:2], "seasonal_naive", "checksum"]]
        shown = shown.assign(name=shown.index, overall=ranged(shown, "skill", ".2f"))
        parts.append(shown.set_axis([city] * len(shown)))
    columns = {"name": ("model", "s"), "overall": ("skill", "s")} | _RANGES
    columns |= {"found": ("faults found", ".0%")} | _FAR
    return (
        f"{markdown(pd.concat(parts), columns, 'city')}\n\nWithout the controls, the rank "
        f"correlation of skill with Melbourne's (Kendall's τ) is {' and '.join(agreements)}."
    )


def _damage(published: Published) -> str:
    columns = {
        "adversary/whitebox/damage": ("with no new alarm", ".0%"),
        "adversary/whitebox/unnamed_damage": ("with no liar named", ".0%"),
        "adversary/blinding/blind": ("hours blinded", ".0%"),
    }
    return markdown(published.board("damage"), columns, "model")


def _fidelity(published: Published) -> str:
    board = published.board("leaderboard").dropna(subset="test/mae").sort_values("test/mae")
    return markdown(board, _MAE | {"test/crps": ("CRPS", ".1f")} | _COVERAGE, "model")


def _hardened_ablation(published: Published) -> str:
    table = published.variants("hardened_ablation").rename(LABELS["hardened_ablation"])
    table = table.dropna(subset="test/skill")
    table = table.assign(overall=ranged(table, "test/skill", ".2f"))
    mildest = {"attack/scale_0.8/skill": ("on `scale_0.8`", ".2f")}
    return markdown(table, {"overall": ("skill", "s")} | mildest | _FAR, "variant")


def _margin(published: Published) -> str:
    attacks, table = published["margin_attacks"], _with_band(published["margin"]).set_index("kappa")
    impact, metered = (attacks.pivot_table(key, "kappa", "run") for key in ("impact", "metered"))
    table = table.join(impact).assign(
        chance=1 - impact.get("control", float("nan")) / impact["reference"],
        metered=1 - metered["defended"] / metered["reference"],
    )
    columns = {
        "chance": ("from a change of seed alone", ".2f"),
        "metered": ("on streets with a counter", ".2f"),
        "reference": ("impact at λ = 0", ".2%"),
    }
    return markdown(table, _BAND | columns, "κ")


def _margin_seeds(published: Published) -> str:
    impacts = published["margin_seeds"].pivot_table("impact", "seed", ["run", "set"])
    defended, reference = (impacts[run].to_numpy() for run in ("defended", "reference"))
    each = [cell(margin, ".2f") for margin in 1 - defended.mean(axis=1) / reference.mean(axis=1)]
    together = Ranged(*margin_over_seeds(defended, reference))
    return (
        f"With {len(each)} seeds at κ = 5, the margins are {', '.join(each[:-1])} and {each[-1]}. "
        f"Taken together, the margin is {together.text()}."
    )


def _ablations(published: Published) -> str:
    table = _with_band(pd.concat([published.variants(name) for name in ABLATIONS]))
    shown = ~table.index.duplicated() & ~table.index.str.endswith(" at lambda=0")
    columns = _MAE | {
        "attack/coordinated_open/vus_pr": ("VUS-PR", ".2f"),
        "impact": ("impact", ".2%"),
    }
    return markdown(table[shown].rename(LABELS["ablations"]), columns | _BAND, "variant")


def _physics(published: Published) -> str:
    margins = {
        title: _with_band(published.variants(name).dropna(subset="margin"))["band"]
        for name, title in (("physics_simulated", "simulated city"), ("physics", "Melbourne, 2023"))
    }
    table = pd.DataFrame(margins).rename(LABELS["physics"])
    return markdown(table, {title: (title, "s") for title in margins}, "margin")


def _resilience(published: Published) -> str:
    columns = {
        "first_hour_impact": ("change of the flows, first hour", ".2%"),
        "impact": ("over a day", ".2%"),
    }
    table = published.variants("resilience").rename(LABELS["resilience"])
    return markdown(table, columns, "variant")


def _cost(published: Published) -> str:
    table = published["cost"].set_index("model")
    columns = {
        "minutes": ("minutes", ".1f"),
        "gigabytes": ("GB", ".1f"),
        "cost/train_seconds": ("training, s", ".0f"),
        "cost/score_ms": ("ms to score an hour", ".1f"),
        "cost/parameters": ("parameters", ",.0f"),
    }
    return markdown(table.assign(minutes=table["seconds"] / 60), columns, "model")


def _monitor(published: Published) -> str:
    table = pd.concat([published["monitor"], published["endurance"]]).set_index("model")
    columns = {
        "hours": ("hours", ",.0f"),
        "ms_per_hour": ("ms an hour", ".1f"),
        "first_gigabytes": ("GB at the start", ".3f"),
        "last_gigabytes": ("at the end", ".3f"),
        "score_difference": ("largest difference in score", ".0e"),
        "differing_alarms": ("alarms that differ", ".0f"),
    }
    return markdown(table, columns, "model")


def _reading(published: Published) -> str:
    row = published["reading"].iloc[0]
    return (
        f"`read_counts` takes {row['seconds']:.0f} s and {row['gigabytes']:.1f} GB for "
        f"{row['rows']:,.0f} rows of CSV in no order, whose times are in AM and PM."
    )


def _speed(published: Published) -> str:
    rows = {
        "hour_by_hour/fast_ms": ("Scoring one hour, in ms", ".1f"),
        "hour_by_hour/speedup": ("… times faster than plain PyTorch Geometric", ".1f"),
        "in_one_call/speedup": ("… times faster with 48 hours in one call", ".1f"),
        "largest_relative_difference": ("Largest relative difference of their outputs", ".0e"),
        "scaling/scoring_time_ratio": ("Growth in time with ten times the streets", ".1f"),
        "scaling/scoring_memory_ratio": ("… and in memory", ".1f"),
        "attack/fast_seconds": ("A 300-step attack on five counters for a week, in s", ".0f"),
        "attack/speedup": ("… times faster than plain ascent", ".0f"),
        "attack/impact_ratio": ("… its impact, as a share of plain ascent's", ".0%"),
    }
    table = published["speed"].set_axis(["measured"])
    table["attack/impact_ratio"] = table["attack/fast_impact"] / table["attack/plain_impact"]
    return _turned(table, rows)


def _ranks(ranks: pd.Series) -> list[str]:
    return [rank_text(rank, ranks) for rank in ranks]


def _with_band(table: pd.DataFrame) -> pd.DataFrame:
    """Add the column `band`, which writes each margin with its 95% interval."""
    named = table.rename(columns={"low": "margin_low", "high": "margin_high"})
    return table.assign(band=ranged(named, "margin", ".2f"))


def _turned(table: pd.DataFrame, rows: Columns) -> str:
    """Lay out a table with its measures down the side."""
    cells = {title: [cell(v, style) for v in table[key]] for key, (title, style) in rows.items()}
    turned = pd.DataFrame(cells, table.index).T
    return markdown(turned, {name: (name, ">") for name in turned.columns})


TABLES: dict[str, Callable[[Published], str]] = {
    "claims": claims,
    "tally": tally,
    "larger": larger_verdicts,
    "headline": _headline,
    "data": _data,
    "leaderboard": _leaderboard,
    "faults": _faults,
    "placebos": _placebos,
    "cities": _cities,
    "damage": _damage,
    "fidelity": _fidelity,
    "hardened_ablation": _hardened_ablation,
    "resilience": _resilience,
    "margin": _margin,
    "margin_seeds": _margin_seeds,
    "ablations": _ablations,
    "physics": _physics,
    "cost": _cost,
    "speed": _speed,
    "monitor": _monitor,
    "reading": _reading,
    **SCORING_TABLES,
    **NETWORK_TABLES,
    **AUDIT_TABLES,
    **FIGURE_TABLES,
    **CERTIFICATE_TABLES,
    **FLOW_TABLES,
}
