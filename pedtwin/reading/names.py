"""Finds the counter that a name in a table of counts stands for."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence

import pandas as pd

from pedtwin._core.console import note
from pedtwin._core.text import listed
from pedtwin.reading.remedies import option
from pedtwin.reading.tables import tidy

_ABBREVIATIONS = {
    **{"street": "st", "road": "rd", "lane": "la", "ln": "la", "avenue": "ave", "place": "pl"},
    **{"parade": "pde", "little": "lt", "square": "sq", "bridge": "br"},
}


class Directory:
    """The names in a location table. Its `sensor`, `name` and `code` all name that `sensor`."""

    def __init__(self, locations: pd.DataFrame | None) -> None:
        ids = [] if locations is None else locations["sensor"].tolist()
        labels = [] if locations is None else [*locations["name"], *locations["code"]]
        aliases = list(zip(labels, ids + ids, strict=True))
        itself = list(zip(ids, ids, strict=True))
        # From the surest rule to the loosest.
        self._rules = [_Rule(str, itself), _Rule(str, aliases)]
        self._rules += [_Rule(form, itself + aliases) for form in (_spelling, _words, _word_set)]
        self._rules.append(_Rule(lambda name: _id_in(name) or name, itself))

    def knows(self, name: str) -> bool:
        return any(rule.fits(name) for rule in self._rules)

    def knows_among(self, headers: Collection[str]) -> Callable[[str], bool]:
        """Return `knows` for one table. An id is not enough where several `headers` have it."""
        *sure, by_id = self._rules
        sharing = defaultdict(set)
        for header in headers:
            sharing[by_id.form(header)].add(header)

        def knows(name: str) -> bool:
            rules = sure if sharing[by_id.form(name)] - {name} else self._rules
            return any(rule.fits(name) for rule in rules)

        return knows

    def find(self, name: str, by_id: bool = True) -> str | None:
        """Return the one counter that `name` fits. `by_id` lets "71 (Mill Lane)" fit 71."""
        rules = self._rules if by_id else self._rules[:-1]
        rule = next((rule for rule in rules if rule.fits(name)), None)
        if rule is None:
            return None
        fits = sorted(rule.fits(name))
        if len(fits) > 1:
            note(
                f"The name {name!r} fits the counters {listed(fits)}, so it stays a counter of its "
                f"own, with no position; choose one as with {option('merge', [[name, fits[0]]])}"
            )
            return None
        if rule.form in (_words, _word_set):
            note(f"Took {name!r} for the counter {fits[0]!r}, whose name is nearly the same")
        return fits[0]


def identify(
    names: Sequence[str],
    locations: pd.DataFrame | None,
    tables: Sequence[Collection[str]] = (),
    merge: Sequence[Sequence[str]] = (),
) -> list[str]:
    """Return the id of each of the distinct `names`. One that fits no counter stays as it is.

    Args:
        tables: The names in each table. Two that share a table are not one name respelled.
        merge: Names or ids of one counter, which takes the last of them.
    """
    directory, unknown = Directory(locations), dict[str, str]()
    chosen = {tidy(name).casefold(): tidy(group[-1]) for group in merge for name in group}
    renamed, sharing_an_id = _renamed(names, tables)
    found = []
    for name in names:
        name = chosen.get(name.casefold(), name)
        sensor = directory.find(name, by_id=name not in sharing_an_id)
        if sensor is None and name.casefold() not in chosen:
            name = renamed.get(name, name)
        sensor = sensor or unknown.setdefault(name.casefold(), name)
        found.append(chosen.get(sensor.casefold(), sensor))
    respelled = defaultdict(list)
    for name, sensor in zip(names, found, strict=True):
        if name in renamed and not directory.knows(name):
            respelled[sensor].append(name)
    for sensor, group in respelled.items():
        note(f"Took {listed(group)} for one counter, {sensor!r}, whose header changed")
    return found


def _renamed(
    names: Sequence[str], tables: Sequence[Collection[str]]
) -> tuple[dict[str, str], set[str]]:
    """Return one name for the headers that differ between tables, and those that share an id."""
    groups = defaultdict(list)
    for name in names:
        groups[_id_in(name) or _words(name) or name].append(name)
    renamed, sharing_an_id = dict[str, str](), set[str]()
    for group in (group for group in groups.values() if len(group) > 1):
        if any(sum(name in table for name in group) > 1 for table in tables or [names]):
            sharing_an_id.update(group)
        else:
            renamed |= dict.fromkeys(group, _id_in(group[-1]) or group[0])
    return renamed, sharing_an_id


def _id_in(name: str) -> str:
    """Return the id in "71 (Mill Lane)" or "Mill Lane [100071]". A house number is no id."""
    match = re.fullmatch(r"(\d+) ?[(\[].*[)\]]|(\d{5,})\W.*|.*[(\[](\d{4,})[)\]]", name)
    return next(filter(None, match.groups())) if match else ""


class _Rule:
    """Two names fit if `form` makes the same text of them."""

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
    name = re.sub(r"(?<=\d)\W+(?=\d)", "to", name)
    return re.sub(r"[\W_]", "", tidy(name).casefold())


def _words(name: str) -> str:
    return " ".join(
        _ABBREVIATIONS.get(word, word) for word in re.findall(r"[^\W_]+", name.casefold())
    )


def _word_set(name: str) -> str:
    # In "Spring St-Flinders St (West)" the order says which street the counter is on.
    return "" if re.search(r"[-/&(]", name) else " ".join(sorted(_words(name).split()))
