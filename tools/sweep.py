"""Run a W&B sweep file with no server: python tools/sweep.py sweep=lambda."""

import sys

from pedtwin.cli import main

if __name__ == "__main__":
    sys.exit(main(["sweep", *sys.argv[1:]]))
