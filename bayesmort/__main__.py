"""`python -m bayesmort`."""

import sys

from bayesmort.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
