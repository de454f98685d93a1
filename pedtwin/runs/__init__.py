"""The commands: they wire configs, data, a detector and callbacks into a run folder."""
