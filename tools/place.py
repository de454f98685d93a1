"""Propose new counters: python tools/place.py run=RUN budget=5."""

import sys

from pedtwin.cli import main

if __name__ == "__main__":
    sys.exit(main(["place", *sys.argv[1:]]))
