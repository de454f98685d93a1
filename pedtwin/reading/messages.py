"""Pieces of the readers' messages."""

import re
from collections.abc import Collection, Sequence
from itertools import islice


def listed(names: Collection[str], most: int = 5) -> str:
    """Return the first of `names`, and how many more there are."""
    more = f" and {len(names) - most:,} more" * (len(names) > most)
    return ", ".join(repr(name) for name in islice(names, most)) + more


def option(name: str, value: str | Sequence[str] | Sequence[Sequence[str]]) -> str:
    """Return `data.name=value`, quoted so that it can be pasted into a shell."""
    text = f"data.{name}={_value(value)}"
    if re.fullmatch(r"[\w.=]+", text):
        return text
    return '"' + re.sub(r'["$`]', r"\\\g<0>", text) + '"'


def _value(value: str | Sequence[str] | Sequence[Sequence[str]]) -> str:
    if not isinstance(value, str):
        return f"[{','.join(map(_value, value))}]"
    is_word = re.fullmatch(r"(?!(true|false|null|inf|nan)$)[a-z]\w*", value, re.ASCII | re.I)
    return value if is_word else "'" + value.replace("'", "\\'") + "'"
