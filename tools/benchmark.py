"""Time the twin's fast path, and how it scales: python tools/benchmark.py."""

import sys

from pedtwin.cli import main

if __name__ == "__main__":
    sys.exit(main(["benchmark", *sys.argv[1:]]))
