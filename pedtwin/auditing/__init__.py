"""The audit of a whole history: what each counter should have read, its timeline, and repairs."""
