"""Comparisons of many runs: leaderboards, sweeps, experiments, the study and benchmarks."""
