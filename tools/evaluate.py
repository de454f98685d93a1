"""Evaluate a trained run again: python tools/evaluate.py run=runs/twin lambda_det=0."""

import sys

from pedtwin.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
