"""Control charts, PCA and the isolation forest."""
