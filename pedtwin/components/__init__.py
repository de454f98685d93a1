"""Parts that the twin and the baselines share."""

__all__: list[str] = []
