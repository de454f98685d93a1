"""Estimate every street's flow: python tools/flows.py run=RUN out=flows.gpkg."""

import sys

from pedtwin.cli import main

if __name__ == "__main__":
    sys.exit(main(["flows", *sys.argv[1:]]))
