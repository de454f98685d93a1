"""Runs several detectors on the same episodes, and ranks them."""
