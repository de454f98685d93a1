"""Detectors to compare with, one file each. pedtwin finds them by entry point."""
