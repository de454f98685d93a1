"""Run one of the paper's experiments: python tools/experiment.py experiment=factorial."""

import sys

from pedtwin.cli import main

if __name__ == "__main__":
    sys.exit(main(["experiment", *sys.argv[1:]]))
