"""The paper's headline claims, each judged by a fixed rule on our result files."""

from collections.abc import Callable

import pandas as pd
from scipy import stats

from pedtwin.engine.overrides import compose
from pedtwin.evaluation.blocks import LEVEL
from pedtwin.research.study.boards import PLAIN_TWIN, TWIN
from pedtwin.research.study.published import NotRun, Published, cell, markdown

Finding = tuple[bool | None, str]
"""Whether the claim held, or None if it cannot be tested here; and the reason."""


class _Untested(Exception):
    """The result files are too thin for a verdict; the message says what they lack."""


def claims(published: Published) -> str:
    """Return the table of claims."""
    table = _verdicts(published)
    table["verdict"] = "**" + table["verdict"] + "**"
    return markdown(table, {"verdict": ("verdict", "s"), "reason": ("here", "s")}, "the paper")


def tally(published: Published) -> str:
    """Return a sentence that counts the verdicts."""
    counts = _verdicts(published)["verdict"].value_counts(sort=False)
    parts = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
    return f"Of the paper's {len(_CLAIMS)} headline claims, in our smaller setting: {parts}."


def verdict_of(claim: str, published: Published) -> tuple[str, str]:
    """Return the verdict on one claim, and the reason."""
    try:
        held, reason = _CLAIMS[claim](published)
    except NotRun as absent:
        return "not run yet", f"It needs `{absent.table}.csv`"
    except _Untested as thin:
        return "not tested yet", str(thin)
    return {True: "held", False: "did not hold", None: "could not be tested"}[held], reason


def _verdicts(published: Published) -> pd.DataFrame:
    rows = [verdict_of(claim, published) for claim in _CLAIMS]
    return pd.DataFrame(rows, list(_CLAIMS), ["verdict", "reason"])


def _number(value: float) -> str:
    return cell(value, ".2f")


def _forecasts_best(published: Published) -> Finding:
    board = published.board("leaderboard")
    errors = board.loc[board["role"] == "baseline", "test/mae"].dropna()
    best = errors.idxmin()
    pair = board.loc[[TWIN, best]].reindex(columns=["test/mae", "test/mae/std", "seeds"])
    (ours, _, our_seeds), (theirs, _, their_seeds) = rows = pair.to_numpy(float)
    our_time, their_time = board.loc[[TWIN, best], "cost/train_seconds"]
    reason = (
        f"{(errors < ours).sum()} of {len(errors)} forecasters have a lower MAE. It has "
        f"{ours:.1f}, and `{best}` {theirs:.1f}, after {our_time:.0f} and {their_time:.0f} s of "
        "training by the clock. That is with our seasonal levels; the literal twin has "
        f"{published['literal']['test/mae'].item():.1f}"
    )
    if ours >= theirs:
        return False, reason
    if min(our_seeds, their_seeds) < 2:
        raise _Untested(f"{reason}. A lead needs more seeds")
    test = stats.ttest_ind_from_stats(*rows[0], *rows[1], equal_var=False)
    return bool(test.pvalue < LEVEL), reason


def _intervals_are_better(published: Published) -> Finding:
    board = published.board("leaderboard")
    ours = board["test/coverage90"][TWIN]
    rivals = board.loc[board["role"] == "baseline", "test/coverage90"].dropna()
    return bool(abs(ours - 0.9) < (rivals - 0.9).abs().min()), (
        f"They cover {ours:.1%}, and the baselines' {rivals.min():.1%} to {rivals.max():.1%}"
    )


def _assimilation_helps(published: Published) -> Finding:
    errors = published.variants("assimilation_ablation")["test/mae"]
    gain = 1 - errors["full at lambda=0"] / errors["forecaster at lambda=0"]
    return bool(gain > 0.074 / 2), f"It takes off {gain:.1%}"


def _conservation_is_cheap(published: Published) -> Finding:
    errors = published.board("leaderboard")["test/mae"]
    cost = errors[TWIN] / errors[PLAIN_TWIN] - 1
    return bool(cost < 2 * 0.015), f"It costs {cell(cost, '.1%')}"


def _beats_kriging(published: Published) -> Finding:
    errors = published.variants("withheld", "hops").loc["all"]
    gain = 1 - errors["twin_mae"] / errors["kriging_mae"]
    return bool(gain > 0.23 / 2), (
        f"By {cell(gain, '.0%')}, but the errors are {errors['twin_mae']:.0f} and "
        f"{errors['kriging_mae']:.0f}, and not 71 and 93"
    )


def _adaptive_rule_tracks(published: Published) -> Finding:
    rates = published.variants("threshold_rules")["test/far"]
    return bool(0.007 <= rates["adaptive"] <= 0.014), f"{rates['adaptive']:.2%}"


def _split_rule_overshoots(published: Published) -> Finding:
    rates = published.variants("threshold_rules")["test/far"]
    return bool(rates["split"] > 0.014), f"{rates['split']:.2%} and {rates['sigma3']:.2%}"


def _detects_scaling(published: Published) -> Finding:
    twin = published.board("central").loc[TWIN]
    missed, chance = (twin[f"attack/{name}/missed"] for name in ("scale_0.8", "none"))
    return bool(missed < 0.1), (
        f"On the paper's choice of counters it misses {missed:.0%}; with no attack, {chance:.0%} "
        "of weeks have no alarm"
    )


def _beats_baselines(published: Published) -> Finding:
    board = published.board("leaderboard")
    papers = board.index.isin(compose("study")["protocol"]["baselines"])
    ranks, ours = board.loc[papers, "rank"], board["rank"][TWIN]
    above, tied = int((ranks < ours).sum()), int((ranks == ours).sum())
    return not above + tied, (
        f"Its skill is {_number(board['skill'][TWIN])}. Of its {len(ranks)} baselines, {above} "
        f"rank above it and {tied} tie with it"
    )


def _catches_coordinated(published: Published) -> Finding:
    volume = published.board("central")["attack/coordinated_open/vus_pr"]
    ours, plain = volume[TWIN], volume[PLAIN_TWIN]
    return bool(ours / plain - 1 > (0.66 / 0.39 - 1) / 2), f"From {plain:.3f} to {ours:.3f}"


def _white_box_delay(published: Published) -> Finding:
    return None, "An attack that is verified to be stealthy raises no alarm, so it has no delay"


def _point_adjustment_is_flat(published: Published) -> Finding:
    board = published.board("leaderboard")
    scores = board["attack/transfer/point_adjusted_f1"]
    low, high = scores[board["role"] != "control"].agg(["min", "max"])
    return bool(high - low < 2 * 0.05), (
        f"It runs from {low:.2f} to {high:.2f}, but misleads all the same: `random` gets "
        f"{scores['random']:.2f}"
    )


def _margin_is_positive(published: Published) -> Finding:
    margins = published["margin"]
    found = ", ".join(
        f"{_number(m)} at κ = {k}" for k, m in margins[["kappa", "margin"]].itertuples(False)
    )
    return bool(
        (margins["low"] > 0).all()
    ), f"{found}; the lowest end of a band is {_number(margins['low'].min())}"


def _margin_decays(published: Published) -> Finding:
    margins = published["margin"]["margin"]
    first, last = margins.iloc[0], margins.iloc[-1]
    held = margins.is_monotonic_decreasing and first > 0.54 / 2
    return bool(held), f"From {_number(first)} to {_number(last)}"


def _one_counter_corrupts(published: Published) -> Finding:
    attacks = published["margin_attacks"].query("run == 'reference' and kappa == 1")
    impact = attacks["impact"].mean()
    return bool(impact > 0.094 / 2), f"{impact:.2%}"


def _margin_peaks(published: Published) -> Finding:
    margins = published.variants("lambda_sweep")["margin"]
    peak = str(margins.idxmax())
    return (
        peak == "lambda=10",
        f"It is highest, {_number(margins.max())}, at λ = {peak.partition('=')[2]}",
    )


def _both_roles_matter(published: Published) -> Finding:
    margins = published.variants("factorial")["margin"]
    loss, score, both = (margins[name] for name in ("loss only", "score only", "both"))
    return bool(
        max(loss, score) < 0.75 * both
    ), f"{_number(loss)} and {_number(score)} against {_number(both)}"


def _collapses(name: str, variant: str) -> Callable[[Published], Finding]:
    def judge(published: Published) -> Finding:
        margins = published.variants(name)["margin"]
        full, without = margins["full"], margins[variant]
        return bool(full > 0 and without < full / 2), f"{_number(without)} against {_number(full)}"

    return judge


def _pandemic_floods(published: Published) -> Finding:
    rates = published.variants("pandemic")["first_month_far"]
    return bool(rates.min() > 0.42 / 2), f"From {rates.min():.1%} to {rates.max():.1%}"


def _foundation_models(published: Published) -> Finding:
    return None, "Its weights were not at hand"


_CLAIMS: dict[str, Callable[[Published], Finding]] = {
    "The twin forecasts better than every baseline": _forecasts_best,
    "Its 90% intervals are better calibrated than theirs": _intervals_are_better,
    "Assimilation takes 7.4% off the MAE": _assimilation_helps,
    "Conservation costs only 1.5% of MAE": _conservation_is_cheap,
    "On withheld counters the twin beats kriging by 23%": _beats_kriging,
    "The adaptive rule gives 1.1% false alarms when asked for 1%": _adaptive_rule_tracks,
    "The split rule gives 2.4%, and 3σ gives 4.7%": _split_rule_overshoots,
    "The twin misses 2% of γ = 0.8 attacks": _detects_scaling,
    "It detects better than every baseline": _beats_baselines,
    "Conservation lifts VUS-PR on coordinated attacks from 0.39 to 0.66": _catches_coordinated,
    "It detects the white-box attack in 64 hours": _white_box_delay,
    "It beats zero-shot DADA": _foundation_models,
    "Point-adjusted F1 is flat, from 0.91 to 0.96": _point_adjustment_is_flat,
    "The margin is positive at every budget": _margin_is_positive,
    "It falls from 0.54 at one counter to 0.19 at a third of them": _margin_decays,
    "At λ = 0, one counter corrupts 9.4% of all flows": _one_counter_corrupts,
    "The margin peaks at λ = 10": _margin_peaks,
    "The loss alone gives 0.15 and the score alone 0.21, against 0.39": _both_roles_matter,
    "A distance graph collapses the margin to 0.09": _collapses("graph_ablation", "knn"),
    "Unbounded sinks make conservation useless": _collapses("sink_ablation", "unbounded"),
    "In the pandemic's first month, 42% to 83% of hours raise an alarm": _pandemic_floods,
}
