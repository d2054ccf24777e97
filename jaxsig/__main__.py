"""``python -m jaxsig``."""

import sys

from jaxsig.cli import main

sys.exit(main())
