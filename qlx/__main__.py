"""`python -m qlx [QUOTES]`: calibrate, and price a EUR/USD Bermudan."""

import sys

from qlx.demo.bermudan import main

if __name__ == "__main__":
    sys.exit(main())
