"""`python -m torch_pyramid` is `torch-pyramid`."""

import sys

from torch_pyramid.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
