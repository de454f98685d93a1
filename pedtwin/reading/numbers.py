"""Numbers with either decimal mark and any grouping of thousands."""

import math
import re
from collections.abc import Sequence

import numpy as np

MISSING = {
    *("", "na", "n/a", "n.a.", "#n/a", "nan", "<na>", "null", "none", "undefined", "missing"),
    *("-", "--", "\u2013", "\u2014", "\\n"),
}
_SPACED_GROUP = re.compile("(?<=\\d)[ '\u2019](?=\\d{3}\\b)")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")


def parse(texts: Sequence[str], *, whole: bool, typed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the values of one column's distinct `texts`, NaN if missing, and mark the bad ones.

    Args:
        whole: They are counts, so "1.204" is over a thousand, unless they were `typed`.
    """
    plain = [_SPACED_GROUP.sub("", text.lower().replace("\u2212", "-")) for text in texts]
    present = [text for text in plain if text not in MISSING]
    grouping = [m for m in ("," if typed else ",.") if _groups_thousands(present, m, whole)]
    values, bad = np.full(len(plain), np.nan), np.zeros(len(plain), bool)
    for index, text in enumerate(plain):
        if text in MISSING:
            continue
        number = "".join(c for c in text if c not in grouping).replace(",", ".")
        values[index] = value = float(number) if _NUMBER.fullmatch(number) else math.inf
        bad[index] = math.isinf(value)
    return values, bad


def _groups_thousands(texts: Sequence[str], mark: str, whole: bool) -> bool:
    """Decide for a whole column whether `mark` groups thousands or starts the decimals."""
    other = "." if mark == "," else ","
    marked = [text for text in texts if mark in text]
    grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([{other}]\d+)?")
    if not marked or not all(map(grouped.fullmatch, marked)):
        return False
    # "1.000" is a thousand in a column of counts, unless all of them have three zero decimals.
    padded = len(texts) > 1 and all(re.fullmatch(rf"-?\d+[{mark}]000", text) for text in texts)
    return any(other in text for text in marked) or (whole and not padded)
