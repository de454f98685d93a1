"""Writes the manual's generated tables from the result files."""
