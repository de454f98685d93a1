"""Keeps a local copy of the counts at a web address, which the reader takes like any file.

The portals' clients are tested against local servers, and have not met the live services.
"""
