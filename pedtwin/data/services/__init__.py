"""Downloads. They are tested against a local server, and have not met the live services."""
