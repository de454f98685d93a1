"""The tables of the docs, as Markdown."""

from collections.abc import Callable
from functools import partial

import pandas as pd
from scipy import stats

from pedtwin.research.leaderboard.report import rank_text
from pedtwin.research.margin.statistics import margin_over_seeds, margin_with_band
from pedtwin.studies.boards import HARDENED, TWIN, best_models, tuned_pairs
from pedtwin.studies.published import NotRun, Published, attacks_of, faults_of, with_means
from pedtwin.studies.stages import ABLATIONS, CONTROL_FACTOR
from tools.manual.audit_tables import AUDIT_TABLES
from tools.manual.certificate_tables import CERTIFICATE_TABLES
from tools.manual.claims import claims, tally
from tools.manual.figure_tables import FIGURE_TABLES
from tools.manual.flow_tables import FLOW_TABLES
from tools.manual.labels import LABELS
from tools.manual.larger_twin import larger_verdicts
from tools.manual.markdown import RANGES, Columns, cell, markdown, ranged
from tools.manual.network_tables import NETWORK_TABLES
from tools.manual.scoring_tables import SCORING_TABLES

_SHOWN_BASELINES = 6
_MAE, _CRPS = {"test/mae": ("MAE", ".1f")}, {"test/crps": ("CRPS", ".1f")}
_COVERAGE = {"test/coverage90": ("coverage", ".1%")}
_FAR, _BLIND = (
    {"test/far": ("false alarms", ".2%")},
    {"test/blind": ("hours with no threshold", ".1%")},
)
_DAMAGE = {
    "adversary/whitebox/damage": ("damage", ".0%"),
    "adversary/whitebox/unnamed_damage": ("with no liar named", ".0%"),
    "adversary/blinding/blind": ("hours blinded", ".0%"),
}
_TOP = {"attack/scale_0.6/top_suspects": ("liars in the top five", ".0%")}
_BAND = {"margin": ("margin", ".2f"), "band": ("95% band", "s")}
_IMPACT = {"impact": ("impact", ".2%"), "metered": ("on metered segments", ".0%")}
_IMPACTS = {"defended": ("impact, λ = 10", ".2%"), "reference": ("λ = 0", ".2%")}
_VUS = {"attack/coordinated_open/vus_pr": ("VUS-PR, coordinated", ".3f")}


_SHOWN_ATTACKS = "replay_168", "ramp_30d", "scale_0.6", "scale_0.8", "coordinated_open"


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


def _leaderboard(published: Published, name: str = "leaderboard") -> str:
    board = with_means(published.board(name))
    board = board.assign(place=_ranks(board["rank"]), overall=ranged(board, "skill", ".2f"))
    columns = {"place": ("rank", ">"), "overall": ("skill", "s")}
    columns |= {"family_skill": ("by family", ".2f")} | RANGES | {"seeds": ("seeds", ".0f")}
    columns |= _skills(*_SHOWN_ATTACKS)
    columns |= {"missed": ("missed", ".0%")} | _FAR | _BLIND
    return markdown(board, {k: v for k, v in columns.items() if k in board}, "model")


def _tuned(published: Published) -> str:
    board = published.board("tuned")
    pairs = tuned_pairs(list(board.index))
    board = board.reindex(columns=["found"]).assign(skill=ranged(board, "skill", ".2f"))
    table = board.loc[list(pairs.values())].join(
        board.loc[list(pairs)].rename(pairs).add_suffix(" tuned")
    )
    columns = {"skill": ("skill", "s"), "skill tuned": ("… tuned", "s")}
    columns |= {"found": ("faults found", ".0%"), "found tuned": ("… tuned", ".0%")}
    return markdown(table, columns, "model")


def _finders(published: Published) -> pd.DataFrame:
    board = published.board("leaderboard")
    if "found" not in board:
        raise NotRun("leaderboard")
    return board.dropna(subset="found").sort_values("found_excess", ascending=False)


def _faults(published: Published) -> str:
    board = _finders(published)
    board = board.assign(place=_ranks(board["fault_rank"]), all=ranged(board, "found", ".0%"))
    is_baseline = board["role"] == "baseline"
    board = board[~is_baseline | (is_baseline.cumsum() <= _SHOWN_BASELINES)]
    columns = {
        "place": ("rank", ">"),
        "all": ("found", "s"),
        "found_by_chance": ("at random", ".0%"),
        "found_in_sham": ("in shams", ".0%"),
        "test/load": ("load", ".1f"),
        "test/covered": ("clean hours covered", ".1%"),
    }
    return markdown(board, columns, "model")


def _fault_kinds(published: Published) -> str:
    board = _finders(published)
    shown = board.loc[[*best_models(board, 5), "checksum"]]
    return _turned(shown, {f"attack/{f}/found": (f"`{f}`", ".0%") for f in faults_of(board)})


def _placebos(published: Published) -> str:
    table = published["placebos"]
    table = table.assign(
        clear=table["skill_low"] * table["skill_high"] <= 0, lucky=table["found_excess_low"] > 0
    )
    groups = pd.concat([table, table.assign(source="any")]).groupby("source", sort=False)
    columns = {
        "count": ("placebos", ".0f"),
        "skill": ("mean skill", ".2f"),
        "clear": ("intervals that cover 0", ".0%"),
        "missed": ("missed", ".0%"),
        "found": ("faults found", ".0%"),
        "found_by_chance": ("at random", ".0%"),
        "lucky": ("significantly above chance", ".0%"),
    }
    return markdown(groups.mean(numeric_only=True).assign(count=groups.size()), columns, "hash of")


def _cities(published: Published) -> str:
    home, others = with_means(published.board("leaderboard")), published.board("cities")
    boards = {str(city).title(): with_means(rows) for city, rows in others.groupby("city")}
    models = home.index[home.index.isin(others.index)]
    table, rivals, agreements = pd.DataFrame(index=models), best_models(home.loc[models], 99), []
    for city, board in {"Melbourne": home, **boards}.items():
        table[f"{city}: skill"] = pd.Series(ranged(board, "skill", ".2f"), board.index)
        table[f"{city}: VUS-PR"] = board["vus_pr"].map(partial(cell, style=".2f"))
        table[f"{city}: found"] = board["found"].map(partial(cell, style=".0%"))
        table[f"{city}: false alarms"] = board["test/far"].map(partial(cell, style=".2%"))
        if board is not home:
            pair = (each["skill"].reindex(rivals) for each in (home, board))
            tau, p_value = stats.kendalltau(*pair, nan_policy="omit")
            agreements.append(f"{cell(tau, '.2f')} in {city} (p = {p_value:.2g})")
    columns = {key: (key, ">") for key in table.columns}
    return (
        f"{markdown(table, columns, 'model')}\n\nLess the controls, "
        f"Kendall's τ with Melbourne's order of skill is {' and '.join(agreements)}."
    )


def _damage(published: Published) -> str:
    return markdown(published.board("damage"), _DAMAGE, "model")


def _fidelity(published: Published) -> str:
    board = published.board("leaderboard").dropna(subset="test/mae").sort_values("test/mae")
    cost = {"seeds": ("seeds", ".0f"), "cost/train_seconds": ("training, s", ".0f")}
    return markdown(board, _MAE | _CRPS | {"test/kl": ("KL", ".3f")} | _COVERAGE | cost, "model")


def _finalists(published: Published) -> str:
    try:
        board = published.board("finalists")
    except NotRun:
        board = published.board("leaderboard")
    rivals, rows = board[board["role"] == "baseline"], {}
    for attack in attacks_of(board):
        key = f"attack/{attack}/skill"
        best, skills = str(rivals[key].idxmax()), pd.Series(ranged(board, key, ".2f"), board.index)
        label = f"`{attack}`" + " (control)" * (attack == f"scale_{CONTROL_FACTOR}")
        rows[label] = {
            "hardened": skills[HARDENED],
            "named": _naming(dict(board.iterrows())[HARDENED], attack),
            "top": board[f"attack/{attack}/top_suspects"][HARDENED],
            "twin": skills[TWIN],
            "best": f"{skills[best]}, `{best}`",
        }
    columns = {
        "hardened": ("hardened twin", "s"),
        "named": ("its wait to name a liar, and misses", "s"),
        "top": ("liars in the top five", ".0%"),
        "twin": ("the paper's twin", "s"),
        "best": ("best baseline", "s"),
    }
    return markdown(pd.DataFrame(rows).T, columns, "attack")


def _central(published: Published) -> str:
    columns = _skills("none", "replay_168", "ramp_30d", "scale_0.8", "coordinated_open")
    return markdown(published.board("central"), columns, "model")


def _hardened_variants(published: Published, measured: str) -> pd.DataFrame:
    """Return the ablation's variants that have the metric `measured`."""
    table = published.variants("hardened_ablation").rename(LABELS["hardened_ablation"])
    return table.dropna(subset=measured)


def _hardened_ablation(published: Published) -> str:
    table = _hardened_variants(published, "test/skill")
    table = table.assign(overall=ranged(table, "test/skill", ".2f"))
    attacks = _skills("scale_0.6", "scale_0.8", "ramp_30d", "noisy_replay_168")
    return markdown(table, {"overall": ("skill", "s")} | attacks | _TOP | _FAR, "variant")


def _hardened_forecasts(published: Published) -> str:
    # A part that only detects leaves the whole twin's forecast.
    table = _hardened_variants(published, "test/mae").drop_duplicates([*_MAE, *_CRPS])
    return markdown(table, _MAE | _CRPS, "variant")


def _hardened_damage(published: Published) -> str:
    return markdown(_hardened_variants(published, "adversary/whitebox/damage"), _DAMAGE, "variant")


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
        **_IMPACTS,
        "verified": ("verified", ".0%"),
    }
    return markdown(table, _BAND | columns, "κ")


def _margin_seeds(published: Published) -> str:
    impacts = published["margin_seeds"].pivot_table("impact", "seed", ["run", "set"])
    defended, reference = (impacts[run].to_numpy() for run in ("defended", "reference"))
    rows = {
        str(seed): (*margin_with_band(own, plain), own.mean(), plain.mean())
        for seed, own, plain in zip(impacts.index, defended, reference, strict=True)
    }
    rows["all"] = (*margin_over_seeds(defended, reference), defended.mean(), reference.mean())
    table = pd.DataFrame(rows, ["margin", "low", "high", *_IMPACTS]).T
    return markdown(_with_band(table), _BAND | _IMPACTS, "seed")


def _ablations(published: Published) -> str:
    parts = [published.variants(name) for name in ABLATIONS]
    table = _with_band(pd.concat(parts))
    shown = ~table.index.duplicated() & ~table.index.str.endswith(" at lambda=0")
    return markdown(
        table[shown].rename(LABELS["ablations"]), _MAE | _VUS | _IMPACT | _BAND, "variant"
    )


def _experiment(published: Published, name: str, columns: Columns, key: str = "variant") -> str:
    table = published.variants(name, key).rename(LABELS.get(name, {}))
    return markdown(_with_band(table), columns, key)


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


def _naming(row: pd.Series, attack: str) -> str:
    """Return the median wait until a liar is named, and the share of episodes in which none is."""
    delay, missed = (row.get(f"attack/{attack}/named_{key}") for key in ("delay", "missed"))
    if pd.isna(missed):
        return "–"
    return f"{'never' if pd.isna(delay) else f'{delay:.0f} h'}, {missed:.0%}"


def _skills(*attacks: str) -> dict[str, tuple[str, str]]:
    return {f"attack/{attack}/skill": (f"`{attack}`", ".2f") for attack in attacks}


def _ranks(ranks: pd.Series) -> list[str]:
    return [rank_text(rank, ranks) for rank in ranks]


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
    "pandemic": {"first_month_far": ("false alarms, first month", ".2%")}
    | {"test/far": ("in all", ".2%"), "highest_month_far": ("highest month", ".2%")}
    | {"recovery_days": ("recovery, days", ".0f")},
}
_WITHHELD = {"counters": ("counters", ".0f"), "twin_mae": ("twin", ".0f")}
TABLES: dict[str, Callable[[Published], str]] = {
    "claims": claims,
    "tally": tally,
    "larger": larger_verdicts,
    "headline": _headline,
    "data": _data,
    "leaderboard": _leaderboard,
    "pretrained": partial(_leaderboard, name="pretrained"),
    "tuned": _tuned,
    "faults": _faults,
    "fault_kinds": _fault_kinds,
    "placebos": _placebos,
    "cities": _cities,
    "damage": _damage,
    "fidelity": _fidelity,
    "finalists": _finalists,
    "central": _central,
    "hardened_ablation": _hardened_ablation,
    "hardened_forecasts": _hardened_forecasts,
    "hardened_damage": _hardened_damage,
    "margin": _margin,
    "margin_seeds": _margin_seeds,
    "ablations": _ablations,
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
    "withheld": partial(
        _experiment,
        name="withheld",
        key="hops",
        columns=_WITHHELD | {"kriging_mae": ("kriging", ".0f")},
    ),
    **{name: partial(_experiment, name=name, columns=c) for name, c in _EXPERIMENTS.items()},
}
