"""The streaming loop and its stored state. `docs/monitoring.md` describes its behaviour."""
