"""Parts that the twin and the baselines share."""
