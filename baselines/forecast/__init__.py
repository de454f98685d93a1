"""Forecasters, scored by their residuals."""
