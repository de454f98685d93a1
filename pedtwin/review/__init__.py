"""Lets a person rule on findings, in a browser or from Python."""
