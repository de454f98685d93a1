"""Scripts of the checkout. They are not installed."""
