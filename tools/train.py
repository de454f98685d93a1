"""Train, calibrate and evaluate a detector: python tools/train.py model=twin lambda=10."""

import sys

from pedtwin.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
