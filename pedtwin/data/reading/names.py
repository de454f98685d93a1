"""Finds the counter that a name in a table of counts stands for."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence

import pandas as pd

from pedtwin._core.console import note
from pedtwin.data.reading.tables import key
from pedtwin.errors import DataError

_SHORT = {
    **{"street": "st", "road": "rd", "lane": "la", "ln": "la", "avenue": "ave", "place": "pl"},
    **{"parade": "pde", "little": "lt", "square": "sq", "bridge": "br"},
}


def identify(names: Sequence[str], locations: pd.DataFrame | None) -> list[str]:
    """Return the id of each of the distinct `names`. One that fits no counter stays as it is.

    Args:
        locations: Its `sensor`, `name` and `code` are all names of the counter `sensor`.
    """
    ids = [] if locations is None else locations["sensor"].tolist()
    labels = [] if locations is None else [*locations["name"], *locations["code"]]
    aliases = list(zip(labels, 2 * ids, strict=True))
    itself = list(zip(ids, ids, strict=True))
    # From the surest rule to the loosest.
    rules = [_Rule(str, itself), _Rule(str, aliases)]
    rules += [_Rule(form, itself + aliases) for form in (_spelling, _words, _word_set)]
    found, unknown = [], dict[str, str]()
    for name in names:
        rule = next((rule for rule in rules if rule.fits(name)), None)
        fits = sorted(rule.fits(name)) if rule else []
        if len(fits) > 1:
            raise DataError(
                f"The name {name!r} fits the counters {fits[0]!r} and {fits[1]!r}; "
                "give them different names in the location table"
            )
        if rule and rule.form in (_words, _word_set):
            note(f"Took {name!r} for the counter {fits[0]!r}, whose name is nearly the same")
        found.append(fits[0] if fits else unknown.setdefault(name.casefold(), name))
    return found


class _Rule:
    def __init__(self, form: Callable[[str], str], aliases: Sequence[tuple[str, str]]) -> None:
        self.form, self._ids = form, defaultdict(set)
        for alias, sensor in aliases:
            self._ids[form(alias)].add(sensor)
        self._ids.pop("", None)

    def fits(self, name: str) -> set[str]:
        return self._ids.get(self.form(name), set())


def _spelling(name: str) -> str:
    # Spreadsheets strip leading zeros. Between digits, punctuation matters: 1-12 is not 11-2.
    if name.isdecimal():
        return str(int(name))
    return key(re.sub(r"(?<=\d)\W+(?=\d)", "to", name))


def _words(name: str) -> str:
    return " ".join(_SHORT.get(word, word) for word in re.findall(r"[^\W_]+", name.casefold()))


def _word_set(name: str) -> str:
    # In "Spring St-Flinders St (West)" the order says which street the counter is on.
    return "" if re.search(r"[-/&(]", name) else " ".join(sorted(_words(name).split()))
