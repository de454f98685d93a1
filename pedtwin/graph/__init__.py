"""The street graph: reading it, simplifying it, matching counters to it, and its operators."""
