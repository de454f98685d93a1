"""Report on a city's data before any training: python tools/check.py data=files ..."""

import sys

from pedtwin.cli import main

if __name__ == "__main__":
    sys.exit(main(["check", *sys.argv[1:]]))
