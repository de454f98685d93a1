"""Measure the attack margin: python tools/margin.py defended=RUN reference=RUN out=DIR."""

import sys

from pedtwin.cli import main

if __name__ == "__main__":
    sys.exit(main(["margin", *sys.argv[1:]]))
