"""The paper's experiments: variants of a run, and what is measured of each."""
