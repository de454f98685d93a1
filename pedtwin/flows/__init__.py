"""Flows on streets with no counter, and where the next counter should go."""
