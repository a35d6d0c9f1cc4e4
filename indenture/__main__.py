"""Runs the command line, as `python -m indenture`."""

import sys

from indenture.cli import main

sys.exit(main())
