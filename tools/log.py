"""Keep the site log: python tools/log.py audit=FOLDER kind=closure ..."""

import sys

from pedtwin.cli import main

if __name__ == "__main__":
    sys.exit(main(["log", *sys.argv[1:]]))
