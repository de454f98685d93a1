"""The figures that a city publishes: its counters, their averages, growth, and short counts."""
