# SPDX-License-Identifier: GPL-3.0-or-later
"""`python -m gnuradio.langevin` is the gr-langevin command."""

import sys

from .cli.main import main

if __name__ == "__main__":
    sys.exit(main())
