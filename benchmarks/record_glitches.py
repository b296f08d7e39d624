"""The released way to run `imri-search record-glitches`."""

import sys

from imrisearch.cli.main import main

if __name__ == "__main__":
    main(["record-glitches", *sys.argv[1:]])
