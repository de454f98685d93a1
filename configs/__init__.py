"""Hydra configs. The wheel installs this folder as `pedtwin.configs`."""
