"""Build curves from a quotes file, calibrate, and price a 10-year EUR/USD Bermudan.

    python examples/bermudan_from_quotes.py [QUOTES]

Each line of the file is `date KEY value`; docs/quotes-file.md lists the keys. Without a file, it uses the illustrative
quotes beside this script. qlx/demo/market.py shows how the curves are built, and qlx/demo/bermudan.py the rest.
"""

import sys
from pathlib import Path

from qlx.demo.bermudan import main

sys.exit(main(sys.argv[1:] or [str(Path(__file__).with_name("illustrative_quotes.txt"))]))
