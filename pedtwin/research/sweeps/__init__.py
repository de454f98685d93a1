"""Runs W&B sweep files with no server."""
