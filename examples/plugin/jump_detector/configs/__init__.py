"""Configs, laid out like pedtwin's own."""
