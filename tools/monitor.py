"""Watch a live city: python tools/monitor.py run=RUN counts=FILE state=city.db."""

import sys

from pedtwin.cli import main

if __name__ == "__main__":
    sys.exit(main(["monitor", *sys.argv[1:]]))
