"""`python -m jaxbcs`."""

import sys

from jaxbcs.cli import main

sys.exit(main())
