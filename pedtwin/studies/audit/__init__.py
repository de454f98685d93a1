"""Measures the audit on real counts, with planted faults."""
