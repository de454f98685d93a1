"""Words for messages and pages."""


def many(count: int, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'s' * int(count != 1)}"
