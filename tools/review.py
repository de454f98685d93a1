"""Rule on findings: python tools/review.py state=city.db."""

import sys

from pedtwin.cli import main

if __name__ == "__main__":
    sys.exit(main(["review", *sys.argv[1:]]))
