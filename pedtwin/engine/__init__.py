"""Fits a detector, evaluates it, and keeps the result as a run."""
