"""Run or collect detectors, and rank them: python tools/leaderboard.py models=[twin,cusum]."""

import sys

from pedtwin.cli import main

if __name__ == "__main__":
    sys.exit(main(["leaderboard", *sys.argv[1:]]))
