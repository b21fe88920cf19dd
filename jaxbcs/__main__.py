"""`python -m jaxbcs`."""

import sys

from jaxbcs.cli import main

if __name__ == "__main__":
    sys.exit(main())
