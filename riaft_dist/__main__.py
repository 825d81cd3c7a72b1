"""`python -m riaft_dist`, the same as `riaft`."""

import sys

from riaft_dist.cli import main

sys.exit(main())
