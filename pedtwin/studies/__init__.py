"""The measurements behind the manual, and the demo. Only the commands import them."""
