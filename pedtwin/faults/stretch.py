"""Some hours of one counter beside what was expected of them: what a fault is fitted to."""


class Stretch:
    """See `Fault.fit`."""
