"""Measures the flows on withheld streets, and the placement of counters."""
