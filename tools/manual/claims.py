"""The paper's headline claims, each judged by an interval from our result files.

A claimed gain must reach half its size, and a claimed cost stay under twice its size. Most tables
have one seed, so their intervals borrow the spread between seeds from those that have more.
"""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

from pedtwin.engine.overrides import compose
from pedtwin.evaluation.blocks import LEVEL, Estimate
from pedtwin.studies.boards import PLAIN_TWIN, TWIN
from pedtwin.studies.published import NotRun, Published
from tools.manual.markdown import cell, markdown
from tools.manual.verdicts import (
    HELD,
    INCONCLUSIVE,
    NOT_REPRODUCED,
    UNTESTABLE,
    Ranged,
    all_of,
    around,
    seed_reach,
    share,
)

Finding = tuple[str, str]
"""The verdict, and the reason."""

_NOT_RUN = "not run yet"
_ORDER = HELD, NOT_REPRODUCED, INCONCLUSIVE, UNTESTABLE, _NOT_RUN
# Episodes that share weeks are not independent, and the test split has at least this many blocks.
_BLOCKS = 8


def claims(published: Published) -> str:
    """Return the table of claims."""
    table = _verdicts(published)
    table["verdict"] = "**" + table["verdict"] + "**"
    return markdown(
        table, {"verdict": ("verdict", "s"), "reason": ("our figure", "s")}, "the paper's claim"
    )


def tally(published: Published) -> str:
    """Return a sentence that counts the verdicts."""
    counts = _verdicts(published)["verdict"].value_counts()
    parts = ", ".join(f"{counts[verdict]} {verdict}" for verdict in _ORDER if verdict in counts)
    return f"Of the paper's {len(_CLAIMS)} headline claims, in our smaller setting: {parts}."


def verdict_of(claim: str, published: Published) -> Finding:
    """Return the verdict on one claim, and the reason."""
    try:
        return _CLAIMS[claim](published)
    except NotRun as absent:
        return _NOT_RUN, f"It needs `{absent.table}.csv`"


def _verdicts(published: Published) -> pd.DataFrame:
    rows = [verdict_of(claim, published) for claim in _CLAIMS]
    return pd.DataFrame(rows, list(_CLAIMS), ["verdict", "reason"])


def _twin_reach(published: Published, metric: str) -> float:
    """Return how far a seed moves the twin's `metric`, as a share, on the directional counts."""
    rows = published["physics"].reindex(columns=["variant", metric])
    rows = rows.assign(model=rows["variant"].str.removesuffix(" chance"))
    by_model = rows.groupby("model")[metric]
    return seed_reach(by_model.std() / by_model.mean(), by_model.size())


def _of_model(published: Published, model: str, metric: str) -> Ranged:
    """Return a forecast's figure on the leaderboard: by its own seeds, or else by the twin's."""
    row = published.board("leaderboard").reindex(columns=[metric, f"{metric}/std", "seeds"])
    value, deviation, seeds = row.loc[[model]].to_numpy(float)[0]
    if deviation > 0:
        reach = seed_reach(pd.Series([deviation]), pd.Series([seeds])) / math.sqrt(seeds)
        return around(value, reach)
    return around(value, value * _twin_reach(published, metric))


def _rivals(published: Published, metric: str) -> pd.Series:
    return published.board("leaderboard").query("role == 'baseline'")[metric].dropna()


def _forecasts_best(published: Published) -> Finding:
    errors, ours = _rivals(published, "test/mae"), _of_model(published, TWIN, "test/mae")
    theirs = _of_model(published, str(errors.idxmin()), "test/mae")
    literal = published["literal"]["test/mae"].item()
    return (theirs - ours).above(0), (
        f"{(errors < ours.value).sum()} of {len(errors)} have a lower MAE, the best by "
        f"{(ours - theirs).text('.1f')}. Without our seasonal level, its MAE rises from "
        f"{ours.value:.1f} to {literal:.1f}"
    )


def _intervals_are_better(published: Published) -> Finding:
    def miss(model: str) -> Ranged:
        found = _of_model(published, model, "test/coverage90")
        return around(abs(found.value - 0.9), found.high - found.value)

    rivals = _rivals(published, "test/coverage90")
    lead = miss(str((rivals - 0.9).abs().idxmin())) - miss(TWIN)
    return lead.above(0), (
        f"They cover {published.board('leaderboard')['test/coverage90'][TWIN]:.1%}, and the "
        f"baselines' {rivals.min():.1%} to {rivals.max():.1%}: nearer 90% by {lead.text('.1%')}"
    )


def _assimilation_helps(published: Published) -> Finding:
    errors = published["assimilation_ablation"].groupby("variant")["test/mae"]
    means, seeds = errors.mean().to_dict(), errors.size().to_dict()
    reach = _twin_reach(published, "test/mae")
    full, without = (
        around(means[name], means[name] * reach / math.sqrt(seeds[name]))
        for name in ("full at lambda=0", "forecaster at lambda=0")
    )
    gain = (without - full).times(1 / without.value)
    return gain.above(0.074 / 2), f"It takes off {gain.text('.0%')}"


def _conservation_is_cheap(published: Published) -> Finding:
    ours, plain = (_of_model(published, model, "test/mae") for model in (TWIN, PLAIN_TWIN))
    cost = (ours - plain).times(1 / plain.value)
    return cost.below(2 * 0.015), f"It costs {cost.text('.0%')}"


def _beats_kriging(published: Published) -> Finding:
    groups = published.variants("withheld", "hops")
    errors, groups = dict(groups.iterrows())["all"], groups.drop("all")
    twin, kriging = (groups[key] * groups["counters"] for key in ("twin_mae", "kriging_mae"))
    by_groups = Estimate.of(
        lambda kept: 1 - twin[kept].sum() / kriging[kept].sum(), np.arange(len(groups))
    )
    reach = by_groups.interval[1] - by_groups.value
    gain = around(1 - errors["twin_mae"] / errors["kriging_mae"], reach)
    return gain.above(0.23 / 2), (
        f"By {gain.text('.0%')}, and the errors are {errors['twin_mae']:.0f} and "
        f"{errors['kriging_mae']:.0f}, not 71 and 93"
    )


def _false_alarms(rows: pd.DataFrame, key: str = "test/far") -> Ranged:
    """Alarms come in clusters, so the interval runs from the lowest month to the highest."""
    return Ranged(rows[key].mean(), rows["lowest_month_far"].min(), rows["highest_month_far"].max())


def _adaptive_rule_tracks(published: Published) -> Finding:
    rate = _false_alarms(published["threshold_rules"].query("variant == 'adaptive'"))
    return rate.below(2 * 0.011), rate.text(".2%")


def _split_rule_overshoots(published: Published) -> Finding:
    rules = published["threshold_rules"]
    split, sigma = (_false_alarms(rules[rules["variant"] == name]) for name in ("split", "sigma3"))
    # What is claimed is the excess over 1%.
    verdict = all_of([split.above((0.01 + 0.024) / 2), sigma.above((0.01 + 0.047) / 2)])
    return verdict, f"{split.text('.2%')} and {sigma.text('.2%')}"


def _detects_scaling(published: Published) -> Finding:
    board = published.board("central")
    missed, chance = (board[f"attack/{name}/missed"][TWIN] for name in ("scale_0.8", "none"))
    found = share(missed, _BLOCKS)
    return found.below(0.1), (  # twice 2% would be one episode in 25
        f"On the paper's choice of counters it misses {found.text('.0%')}, "
        f"and {chance:.0%} of clean weeks have no alarm either"
    )


def _beats_baselines(published: Published) -> Finding:
    board = published.board("leaderboard")
    papers = board.index.isin(compose("study")["protocol"]["baselines"])
    ranks, ours = board.loc[papers, "rank"], board["rank"][TWIN]
    above, tied = int((ranks < ours).sum()), int((ranks == ours).sum())
    return NOT_REPRODUCED if above else INCONCLUSIVE if tied else HELD, (
        f"Its skill is {cell(board['skill'][TWIN], '.2f')}. Of its {len(ranks)} baselines, {above} "
        f"rank above it and {tied} tie with it"
    )


def _catches_coordinated(published: Published) -> Finding:
    key, board = "attack/coordinated_open/vus_pr", published.board("leaderboard")
    deviations = board.reindex(columns=[f"{key}/std"]).iloc[:, 0] / board[key]
    reach, volume = seed_reach(deviations, board["seeds"]), published.board("central")[key]
    ours, plain = (around(volume[name], volume[name] * reach) for name in (TWIN, PLAIN_TWIN))
    gain = (ours - plain).times(1 / plain.value)
    return all_of([gain.above((0.66 / 0.39 - 1) / 2), ours.above(0.66 / 2)]), (
        f"From {plain.value:.2f} to {ours.text()}, a gain of {gain.text('.0%')}"
    )


def _white_box_delay(published: Published) -> Finding:
    return UNTESTABLE, ("A verified attack raises no new alarm")


def _point_adjustment_is_flat(published: Published) -> Finding:
    board = published.board("leaderboard")
    every = board["attack/transfer/point_adjusted_f1"].dropna()
    scores = every[board["role"][every.index] != "control"]
    close = scores[(scores - scores.median()).abs() < 0.05 / 2]
    return share(len(close) / len(scores), len(scores)).above(0.5), (
        f"{len(close)} of {len(scores)} detectors score {close.min():.3f} to {close.max():.3f}, "
        f"whatever their skill. The lowest has {scores.min():.2f}, and `random` "
        f"{every['random']:.2f}"
    )


def _impacts_by_seed(published: Published) -> pd.DataFrame:
    return published["margin_seeds"].pivot_table("impact", "seed", "run")


def _margins(published: Published, name: str, key: str = "variant") -> dict[object, Ranged]:
    """Return a table's margins by `key`. Their bands cover episodes, so seeds are added."""
    impacts = _impacts_by_seed(published)
    each = 1 - impacts["defended"] / impacts["reference"]
    reach = seed_reach(pd.Series([each.std()]), pd.Series([len(each)]))
    return {
        label: Ranged(*rows[["margin", "low", "high"]].mean()).widened(reach / len(rows) ** 0.5)
        for label, rows in published[name].dropna(subset="margin").groupby(key, sort=False)
    }


def _margin_is_positive(published: Published) -> Finding:
    margins = _margins(published, "margin", "kappa")
    found = ", ".join(f"{margin.text()} at κ = {kappa}" for kappa, margin in margins.items())
    return all_of([margin.above(0) for margin in margins.values()]), found


def _margin_decays(published: Published) -> Finding:
    first, *_, last = _margins(published, "margin", "kappa").values()
    return (first - last).above((0.54 - 0.19) / 2), (
        f"From {first.value:.2f} to {last.value:.2f}, a fall of {(first - last).text()}"
    )


def _one_counter_corrupts(published: Published) -> Finding:
    sets = published["margin_attacks"].query("run == 'reference' and kappa == 1")["impact"]
    seeds = _impacts_by_seed(published)["reference"]
    relative = seed_reach(pd.Series([seeds.std() / seeds.mean()]), pd.Series([len(seeds)]))
    impact = around(sets.mean(), stats.t.isf(LEVEL / 2, len(sets) - 1) * stats.sem(sets))
    impact = impact.widened(relative * impact.value)
    return impact.above(0.094 / 2), impact.text(".2%")


def _margin_peaks(published: Published) -> Finding:
    margins = _margins(published, "lambda_sweep")
    claimed = margins.pop("lambda=10")
    rival = max(margins, key=lambda name: margins[name].value)
    lead, weight = claimed - margins[rival], str(rival).partition("=")[2]
    return lead.above(0), f"λ = {weight} gives {(margins[rival] - claimed).text()} more"


def _both_roles_matter(published: Published) -> Finding:
    margins = _margins(published, "factorial")
    loss, score, both = (margins[name] for name in ("loss only", "score only", "both"))
    verdict = all_of([(both.times(0.75) - alone).above(0) for alone in (loss, score)])
    return verdict, f"{loss.text()}, {score.text()} and {both.text()}"


def _collapses(name: str, variant: str) -> Callable[[Published], Finding]:
    def judge(published: Published) -> Finding:
        margins = _margins(published, name)
        full, without = margins["full"], margins[variant]
        return (full.times(0.5) - without).above(0), f"{without.text()} against {full.text()}"

    return judge


def _pandemic_floods(published: Published) -> Finding:
    rate = _false_alarms(published["pandemic"], "first_month_far")
    return rate.above(0.42 / 2), f"{rate.text('.1%')}, over all detectors and rules"


def _foundation_models(published: Published) -> Finding:
    return UNTESTABLE, "We do not have DADA's weights"


_CLAIMS: dict[str, Callable[[Published], Finding]] = {
    "The twin forecasts better than every baseline": _forecasts_best,
    "Its 90% intervals are better calibrated than theirs": _intervals_are_better,
    "Assimilation takes 7.4% off the MAE": _assimilation_helps,
    "Conservation costs only 1.5% of MAE": _conservation_is_cheap,
    "On withheld counters the twin beats kriging by 23%": _beats_kriging,
    "The adaptive rule gives 1.1% false alarms when asked for 1%": _adaptive_rule_tracks,
    "The split rule gives 2.4%, and 3σ gives 4.7%": _split_rule_overshoots,
    "The twin misses 2% of `scale_0.8` attacks": _detects_scaling,
    "It detects better than every baseline": _beats_baselines,
    "Conservation lifts VUS-PR on coordinated attacks from 0.39 to 0.66": _catches_coordinated,
    "It detects the white-box attack in 64 hours": _white_box_delay,
    "It beats zero-shot DADA": _foundation_models,
    "Point-adjusted F1 is flat, from 0.91 to 0.96": _point_adjustment_is_flat,
    "The margin is positive for any number κ of compromised counters": _margin_is_positive,
    "It falls from 0.54 at one counter to 0.19 at a third of them": _margin_decays,
    "Without conservation, one counter corrupts 9.4% of all flows": _one_counter_corrupts,
    "The margin peaks at a conservation weight λ of 10": _margin_peaks,
    "It is 0.15 with λ in the loss, 0.21 in the score, and 0.39 in both": _both_roles_matter,
    "A graph of distances collapses the margin to 0.09": _collapses("graph_ablation", "knn"),
    "Unbounded sinks make conservation useless": _collapses("sink_ablation", "unbounded"),
    "In the pandemic's first month, 42% to 83% of hours raise an alarm": _pandemic_floods,
}
