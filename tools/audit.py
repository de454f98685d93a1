"""Say what was wrong with which counter: python tools/audit.py data.counts=FILE ..."""

import sys

from pedtwin.cli import main

if __name__ == "__main__":
    sys.exit(main(["audit", *sys.argv[1:]]))
