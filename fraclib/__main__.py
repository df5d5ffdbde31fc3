"""`python -m fraclib` is the command `fraclib`."""

import sys

from fraclib.cli import main

if __name__ == "__main__":
    sys.exit(main())
