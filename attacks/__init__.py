"""Attack families, and choices of compromised counters. pedtwin finds them by entry point."""
