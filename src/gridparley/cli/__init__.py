"""The `gridparley` command."""

import os


def main() -> None:
    # Set before numpy loads: this process does no heavy algebra, and BLAS threads slow its start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from gridparley.cli.commands import app

    app(prog_name="gridparley")
