"""The `gridparley` command."""

import io
import os
import sys


def main() -> None:
    # Set before numpy loads: this process does no heavy algebra, and BLAS threads slow its start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A user's name must not crash a terminal that cannot show it.
        sys.stdout.reconfigure(errors="backslashreplace")
    from gridparley.cli.commands import app

    app(prog_name="gridparley")
