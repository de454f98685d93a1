"""Finds the counters that are sums of others, by their numbers and their names.

A sum is either one counter beside its directions or channels, or a subtotal of several counters.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pedtwin._core.console import note
from pedtwin._core.text import listed
from pedtwin.reading import words
from pedtwin.reading.remedies import option

# Evidence is in bits: unrelated counters agree that well by chance less than once in 2^bits tries.
SURE_BITS = 14
SAMPLE_TIMES = 600  # that are enough to search
_RELATED_BITS = 8
_MAX_FITTED = 200  # counters among which any subset is looked for
_PART_WORDS = (*words.SIDES, *(word for word in words.PART_WORDS if word != "lane"))

_Candidate = tuple[list[int], np.ndarray | None, float]
"""Parts, any weights, and the bits of evidence needed, which grow with the choice there was."""


@dataclass(frozen=True)
class Sum:
    """The column `total` is the sum of `parts`: its own channels, or else other counters."""

    total: int
    parts: tuple[int, ...]
    is_counter: bool


def evidence(total: np.ndarray, parts: np.ndarray, weights: np.ndarray | None = None) -> float:
    """Return the bits of evidence that `total` [T] is the sum of `parts` [T, K]; -1 if it is not.

    Only rows in which two parts count are evidence, and only if they neither repeat an earlier row
    nor an earlier change. So counters that are zero, equal, constant or rising evenly give little.
    """
    filled = np.nan_to_num(parts)
    added = filled.sum(axis=1) if weights is None else filled @ weights
    seen = ~np.isnan(total) & ~np.isnan(parts).all(axis=1) & ((total > 0) | (added > 0))
    informative = seen & ((filled > 0).sum(axis=1) > 1)
    off, rounding = abs(total - added), np.where(total >= 20, 1, 0)
    for rows in seen, informative:
        # Publishers edit a few totals, and round those that they calibrate.
        if (off > rounding)[rows].sum() > rows.sum() / 10:
            return -1
    exact = informative & (off == 0)
    if exact.sum() < informative.sum() / 2:
        return -1
    new_rows, new_changes = (
        np.unique(rows, axis=0, return_index=True)[1]
        for rows in (filled[exact], np.diff(filled[exact], axis=0, prepend=0))
    )
    # Two Poisson counts with the same mean m are equal about once in sqrt(4 pi m) times.
    return float(np.log2(4 * np.pi * total[exact][np.intersect1d(new_rows, new_changes)]).sum() / 2)


def find_sums(
    names: Sequence[str], values: np.ndarray, is_known: Callable[[str], bool]
) -> list[Sum]:
    """Return the sums among the columns of `values` [T, N], in which NaN is missing.

    Args:
        is_known: Says whether the location table has a name.
    """
    search = _Search(names, values, is_known)
    for total in np.argsort(np.nansum(values, axis=0), kind="stable").tolist():
        if total not in search.settled and total not in search.parts:
            search.examine(total)
    return search.sums


def _stem(name: str) -> tuple[str, ...]:
    """Return the words of a name, without a leading id or a word for "total"."""
    stem = words.of(name)
    if len(stem) > 1 and stem[0].isdecimal() and (len(stem[0]) > 4 or f"{stem[0]} (" in name):
        stem = stem[1:]
    return tuple(word for word in stem if word not in words.folded(words.TOTAL))


class _Search:
    """The sums found so far. Small columns are examined first, as they may be parts of others."""

    def __init__(
        self, names: Sequence[str], values: np.ndarray, is_known: Callable[[str], bool]
    ) -> None:
        self.names, self.values, self.filled = names, values, np.nan_to_num(values)
        self.stems, self.is_known = (
            [_stem(name) for name in names],
            [is_known(name) for name in names],
        )
        self.sums: list[Sum] = []
        self.settled: set[int] = set()  # the totals among `sums`
        self.parts: set[int] = set()  # the channels among them
        self.subtotals: set[int] = set()
        self.columns_with: dict[str, set[int]] = {}
        for column, stem in enumerate(self.stems):
            for word in stem:
                self.columns_with.setdefault(word, set()).add(column)
        self._named_directions()

    def _add(self, total: int, parts: Sequence[int], is_counter: bool) -> None:
        self.sums.append(Sum(total, tuple(parts), is_counter))
        self.settled.add(total)
        if is_counter:
            self.parts.update(parts)
        else:
            self.subtotals.add(total)

    def _named_directions(self) -> None:
        """Take "X" for the sum of "X IN" and "X OUT", unless the numbers contradict it."""
        owner = {stem: column for column, stem in enumerate(self.stems)}
        families: dict[int, list[int]] = {}
        for column, stem in enumerate(self.stems):
            cuts = (cut for cut in range(len(stem) - 1, 0, -1) if stem[:cut] in owner)
            cut = next(cuts, 0)
            is_bare = () in owner and words.only(self.names[column], words.SIDES)
            if (cut or is_bare) and words.folded(_PART_WORDS).intersection(stem[cut:]):
                families.setdefault(owner[stem[:cut]], []).append(column)
        for total, parts in families.items():
            if total in self.parts or self.settled.intersection(parts) or families.keys() & parts:
                continue
            whole, pieces = self.values[:, total], self.values[:, parts]
            both = ~np.isnan(whole) & ~np.isnan(pieces).all(axis=1)
            whole, added = whole[both], np.nansum(pieces[both], axis=1)
            sides = all(self.stems[part][-1] in words.folded(words.SIDES) for part in parts)
            adds_up = evidence(self.values[:, total], pieces) >= 0
            if adds_up and (sides or len(parts) > 1):
                self._add(total, parts, True)
            elif sides and len(parts) > 1 and added.sum() <= 1.25 * whole.sum():
                self._add(total, parts, True)
                note(
                    f"The directions of {self.names[total]!r} do not add up to it at "
                    f"{(whole != added).mean():.0%} of times; its own count is the one kept"
                )

    def examine(self, total: int) -> None:
        """Record `total` as a sum if the evidence is enough, and mention it if it nearly is."""
        counts, possible_parts = self.values[:, total], None
        if not np.nansum(counts):
            return
        for parts, weights, needed in self._candidates(total):
            if len(parts) < 2:
                continue
            bits = evidence(counts, self.values[:, parts], weights)
            if bits >= needed and not all(self.is_known[column] for column in (total, *parts)):
                parts = [part for part in parts if self._belongs(part, total)]
                self._add(total, parts, self._is_counter(total, parts))
                return
            is_near = (
                max(parts) - min(parts) < len(parts) and len(counts) > 2 and len(self.names) < 20
            )
            if bits >= needed or (bits >= _RELATED_BITS - 2 and is_near):
                possible_parts = possible_parts or parts
        if possible_parts:
            name, part_names = self.names[total], [self.names[part] for part in possible_parts]
            note(
                f"Kept {name!r}, though it equals the sum of {listed(part_names)}; if it is no "
                f"counter, set {option('skip_columns', [name])}"
            )

    def _belongs(self, part: int, total: int) -> bool:
        """Say whether `part` is in the sum. One with no counts fits any, so its name decides."""
        stem = self.stems[total]
        return self.filled[:, part].any() or self.stems[part][: len(stem)] == stem

    def _candidates(self, total: int) -> Iterator[_Candidate]:
        """Yield the sets of columns that `total` may be the sum of, the likeliest first."""
        others = [column for column in range(len(self.names)) if column != total]
        counters = [c for c in others if c not in self.parts and c not in self.subtotals]
        if stem := self.stems[total]:
            namesakes = set(counters).intersection(*(self.columns_with[word] for word in stem))
            yield sorted(namesakes), None, _RELATED_BITS
        values = self.filled[~np.isnan(self.values[:, total])]
        sizes = values.sum(axis=0)
        yield from self._neighbours(total, counters, sizes)
        if others != counters:
            yield from self._neighbours(total, others, sizes)

        can_be_part = (values <= values[:, [total]] + 1).mean(axis=0) >= 0.9
        unsettled = [c for c in others if c not in self.settled]
        for pool in [counters] if unsettled == counters else [counters, unsettled]:
            pool = [c for c in pool if can_be_part[c] and sizes[c]]
            yield from self._subsets(total, pool, values, sizes)

    def _neighbours(self, total: int, pool: list[int], sizes: np.ndarray) -> Iterator[_Candidate]:
        """Yield all of `pool`, and its runs on either side of `total`, if their `sizes` fit."""
        size, place_bits = sizes[total], math.log2(len(self.names))
        is_called_total = words.mentions(self.names[total], words.TOTAL)
        if abs(sizes[pool].sum() - size) <= size / 5:
            if is_called_total:
                yield pool, None, _RELATED_BITS
            elif total in (0, len(self.names) - 1):
                yield pool, None, SURE_BITS
            else:
                yield pool, None, SURE_BITS + place_bits
        for side in [c for c in pool if c > total], [c for c in pool[::-1] if c < total]:
            misses = abs(np.cumsum(sizes[side]) - size)
            if len(side) > 1 and misses.min() <= size / 5:
                run = sorted(side[: int(misses.argmin()) + 1])
                if is_called_total or all(set(self.stems[total]) & set(self.stems[c]) for c in run):
                    yield run, None, _RELATED_BITS + place_bits
                else:
                    yield run, None, SURE_BITS + 2 * place_bits

    def _subsets(
        self, total: int, pool: list[int], values: np.ndarray, sizes: np.ndarray
    ) -> Iterator[_Candidate]:
        """Yield pairs from `pool` whose `sizes` add up exactly, and a subset by least squares."""
        by_size = {int(sizes[c]): c for c in pool}
        pairs = {tuple(sorted((c, by_size.get(int(sizes[total] - sizes[c]), c)))) for c in pool}
        for pair in sorted(pair for pair in pairs if pair[0] != pair[1])[:5]:
            yield list(pair), None, SURE_BITS + 3 * math.log2(len(self.names))
        can_be_fitted = 1 < len(pool) <= min(_MAX_FITTED, len(values) - 4)
        if can_be_fitted and sizes[pool].sum() > sizes[total] / 2:
            weights = _whole_weights(values[:, total], values[:, pool])
            chosen = [c for c, weight in zip(pool, weights, strict=True) if weight]
            yield chosen, weights[weights > 0], 2 * SURE_BITS + len(pool)

    def _is_counter(self, total: int, parts: list[int]) -> bool:
        """Tell one counter with its channels from a subtotal of several."""
        parts_known = [self.is_known[part] for part in parts]
        if self.settled.intersection(parts) or self.parts.intersection(parts):
            return False
        if self.is_known[total] != any(parts_known):
            return self.is_known[total]
        stem, stems = self.stems[total], [self.stems[part] for part in parts]
        generic = (*_PART_WORDS, *words.COMPASS_WORDS, *words.MODE_WORDS)
        if stem and all(words.only(self.names[part], generic) for part in parts):
            return True
        if not stem or not all(set(stem) & set(other) for other in stems):
            return False
        if all(words.mentions(self.names[part], _PART_WORDS) for part in parts):
            return True
        extends = all(set(stem) <= set(other) for other in stems)
        is_called_total = words.mentions(self.names[total], words.TOTAL) and len(parts) == 2
        return extends and (total < min(parts) or is_called_total)


def _whole_weights(total: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Return [K] how often each of `parts` [T, K] is in `total` [T], by trimmed least squares."""
    scale = 1 / np.sqrt(1 + total)
    total, parts, rows = total * scale, parts * scale[:, None], np.ones(len(total), bool)
    for _ in range(3):
        kept = parts[rows]
        ridge = 1e-9 * np.eye(parts.shape[1]) * (1 + (kept**2).sum(axis=0))
        weights = np.linalg.solve(kept.T @ kept + ridge, kept.T @ total[rows])
        off = abs(total - parts @ weights)
        rows = off <= np.quantile(off, 0.9 if len(total) > 2 * parts.shape[1] else 1)
    return weights.round().clip(min=0)
