"""`python -m pedtwin`."""

import sys

from pedtwin.cli import main

sys.exit(main())
