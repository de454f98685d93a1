"""Measures the certificate: its bounds, their use in service, and attacks on their assumptions."""
