"""The rules that say whether an average can be published."""

import numpy as np

PUBLISH, CAVEAT, WITHHOLD = "publish", "publish with a caveat", "do not publish"

# A figure over the first limit gets a caveat, and one over the second is withheld.
MISSING_DAYS = 0.05, 0.5  # of the period
ESTIMATED = 0.25, 0.5  # of the hours, corrections included; of the traffic, corrections aside
REACH = 0.05, 0.25  # of the average, by which an end of its interval lies from it

RULES = (
    f"A figure gets a caveat if it lacks over {MISSING_DAYS[0]:.0%} of its days, has over "
    f"{ESTIMATED[0]:.0%} of its hours estimated or corrected, or may be over {REACH[0]:.0%} off.",
    f"It is not to be published if it lacks over {MISSING_DAYS[1]:.0%} of its days, has over "
    f"{ESTIMATED[1]:.0%} of its traffic estimated, or may be over {REACH[1]:.0%} off through "
    "faults.",
)


def grades(
    *,
    days: np.ndarray,
    length: np.ndarray,
    lost: np.ndarray,
    estimated: np.ndarray,
    by_estimates: np.ndarray,
    by_faults: np.ndarray,
    by_all: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each figure's grade, and its reasons in sentences. The arguments are [P, N].

    Args:
        days, length: The days that the figure has, and those of its period.
        lost: The share of its traffic that had to be estimated.
        estimated: The share of its hours that are estimates or corrections.
        by_estimates: How far the error of those may move it, as a share.
        by_faults: The same, with the findings that make hours suspect.
        by_all: The same, with the new levels too. Those alone withhold no figure.
    """
    missing = 1 - days / length
    length = np.broadcast_to(length, days.shape)
    is_short = missing > MISSING_DAYS[0]
    is_estimated = (estimated > ESTIMATED[0]) | (lost > ESTIMATED[1])
    is_wide = by_all > REACH[0]
    withheld = (missing > MISSING_DAYS[1]) | (lost > ESTIMATED[1]) | (by_faults > REACH[1])
    grade = np.select([withheld, is_short | is_estimated | is_wide], [WITHHOLD, CAVEAT], PUBLISH)

    causes = "The error of its estimates", "Findings with no verdict", "New levels with no verdict"
    main = np.argmax([by_estimates, by_faults - by_estimates, by_all - by_faults], axis=0)
    caveat = np.full(days.shape, "", object)
    for at in zip(*np.nonzero((grade != PUBLISH) & (days > 0)), strict=True):
        sentences = []
        if is_short[at]:
            sentences.append(f"It covers {days[at]:.0f} of {length[at]} days.")
        if is_estimated[at]:
            sentences.append(f"{estimated[at]:.0%} of its hours are estimated or corrected.")
        if is_wide[at]:
            sentences.append(f"{causes[main[at]]} may move it by {by_all[at]:,.0%}.")
        caveat[at] = " ".join(sentences)
    return grade, caveat
