"""Rank four detectors and audit a simulated city: python tools/demo.py"""

import sys

from pedtwin.cli import main

if __name__ == "__main__":
    sys.exit(main(["demo", *sys.argv[1:]]))
