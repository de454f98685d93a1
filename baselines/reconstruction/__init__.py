"""Detectors that reconstruct a window, in time or in frequency."""
