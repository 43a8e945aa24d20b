"""`python -m train`: the command line of unspoken."""

import sys

from unspoken.cli.main import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
