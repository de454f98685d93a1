"""Dates with the names of months and weekdays in other languages, from Unicode's locale data."""

import re
from collections.abc import Sequence
from functools import cache
from itertools import count
from typing import TYPE_CHECKING

from pedtwin._core.console import note
from pedtwin.reading import words
from pedtwin.reading.dates import MONTHS, AmbiguousDateError

if TYPE_CHECKING:
    from babel import Locale

_LANGUAGES = """
    en de fr es it nl pt ca gl eu da nb sv fi is et lv lt pl cs sk sl hr bs sr hu ro bg ru uk el tr
    ga cy lb sq id ms
""".split()  # noqa: SIM905
_WORD = re.compile(r"(?<![^\W\d_])[^\W\d_]+(?:-feira)?\.?")
_CLOCK_WORDS = {*"t z h a p m am pm utc gmt hrs uhr at to st nd rd th".split()}  # noqa: SIM905
_FILLERS = {*"de del d a la las as les um om kl klo alle ore er den le el г r godz u".split()}  # noqa: SIM905
_EAST_ASIAN = re.compile(r"(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일] ?(?:\(.\))?")
_ENGLISH = (
    *(month.lower() for month in MONTHS),
    *("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"),
)


def in_english(texts: list[str], language: str | None, pattern: str | None = None) -> list[str]:
    """Return `texts` with English months and no weekdays. What no language explains is kept.

    Args:
        pattern: The `strptime` pattern that they are to match. Only months are then replaced.
    """
    if any(not text.isascii() for text in texts):
        texts = [re.sub("[時时시] ?", ":", _EAST_ASIAN.sub(r"\1-\2-\3 ", text)) for text in texts]
        texts = [re.sub("[分분]$", "", text).strip() for text in texts]
    phrases = [tuple(_WORD.findall(text)) for text in texts]
    distinct = set(phrases)
    if language is None and all(_is_english(word) for phrase in distinct for word in phrase):
        return texts

    readings = {
        code: {p: found for p in distinct if p and (found := _month_in(p, code)) is not None}
        for code in ([language] if language else _LANGUAGES)
    }
    best = max(readings, key=lambda code: len(readings[code]))
    for code, reading in readings.items():
        if reading.keys() != readings[best].keys():
            continue
        # This language explains the same texts, so it must agree on their months.
        for phrase, (_, month) in reading.items():
            if month and month != (best_month := readings[best][phrase][1]):
                choices = f"{MONTHS[best_month - 1]} ({best}) or {MONTHS[month - 1]} ({code})"
                text, why = texts[phrases.index(phrase)], f"has a month that may be {choices}"
                raise AmbiguousDateError(text, why, {"language": best}, {"language": code})
    if best != "en" and any(month for _, month in readings[best].values()):
        note(f"Read the names of the months as {_locale(best).english_name}")
    return [
        _translated(text, *readings[best][phrase], pattern) if phrase in readings[best] else text
        for text, phrase in zip(texts, phrases, strict=True)
    ]


def _is_english(word: str) -> bool:
    word = word.lower().rstrip(".")
    return word in _CLOCK_WORDS or (len(word) > 2 and any(n.startswith(word) for n in _ENGLISH))


def _translated(text: str, place: int, month: int, pattern: str | None) -> str:
    """Replace the word at `place` by `month`, and drop the other words that are not the clock's."""
    places = count()

    def replace(match: re.Match[str]) -> str:
        if next(places) == place:
            name = MONTHS[month - 1]
            return name if pattern and "%B" in pattern else name[:3]
        after_clock = re.search(r"\d:\d\d ?(\w\. ?)?$", text[: match.start()])
        is_clock = match[0].lower() in ("t", "h") or after_clock
        return match[0] if pattern or is_clock else ""

    return " ".join(_WORD.sub(replace, text).split()).lstrip(", ")


def _month_in(phrase: Sequence[str], language: str) -> tuple[int, int] | None:
    """Return the place and number of the month among the words; -1 and 0 if there is none."""
    months, weekdays = _names(language)
    plain = [words.plain(word) for word in phrase]
    # Of two that could be the month, as in the Spanish "mar 5 mar", the weekday comes first.
    place = max((i for i, word in enumerate(plain) if word in months), default=-1)
    others = {word for i, word in enumerate(plain) if i != place}
    if not others <= weekdays | _FILLERS | _CLOCK_WORDS:
        return None
    return place, months[plain[place]] if place >= 0 else 0


def _locale(language: str) -> "Locale":
    from babel import Locale  # most dates need no names

    return Locale.parse(language)


@cache
def _names(language: str) -> tuple[dict[str, int], set[str]]:
    """Return the number of each spelling of a month, and the spellings of the weekdays."""
    locale = _locale(language)
    forms = [(use, size) for use in ("format", "stand-alone") for size in ("wide", "abbreviated")]
    starts: dict[str, set[int]] = {}
    for use, size in forms:
        for number, name in locale.months[use][size].items():
            word = max(words.of(name), key=len)  # Catalan has "de gener"
            for length in range(3, len(word) + 1):
                starts.setdefault(word[:length], set()).add(number)
    months = {start: min(numbers) for start, numbers in starts.items() if len(numbers) == 1}
    if language == "de":
        months |= {"mrz": 3, "maerz": 3, "janner": 1}  # Windows, ASCII and Austria
    days = [words.plain(name) for use, size in forms for name in locale.days[use][size].values()]
    return months, {day[:length] for day in days for length in range(1, len(day) + 1)}
