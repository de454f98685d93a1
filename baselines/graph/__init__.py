"""Detectors from the literature on graphs and cyber-physical systems."""
