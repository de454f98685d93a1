"""Run the whole study: python tools/study.py dir=FOLDER"""

import sys

from pedtwin.cli import main

if __name__ == "__main__":
    sys.exit(main(["study", *sys.argv[1:]]))
