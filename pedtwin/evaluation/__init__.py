"""Attack episodes: how they are drawn, falsified and judged."""
