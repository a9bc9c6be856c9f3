"""`python runner.py ...` is the `gridparley` command, run from a checkout.

`python runner.py federate NAME` starts one member of a federation, for the checkout's
`runner.json` files, which cannot know where Python is installed.
"""

import os
import runpy
import sys
from importlib.util import find_spec
from pathlib import Path


def use_checkout_environment() -> None:
    """Start again in `.venv`, if this Python does not have gridparley."""
    environment = Path(__file__).resolve().parent / ".venv"
    python = environment / "bin" / "python"
    if not python.exists() or Path(sys.prefix).resolve() == environment.resolve():
        sys.exit("gridparley is not installed. Run `make install`, or `pip install -e .` here.")
    os.execv(python, [str(python), *sys.argv])


if __name__ == "__main__":
    if find_spec("gridparley") is None:
        use_checkout_environment()
    module = "gridparley"
    if sys.argv[1:2] == ["federate"] and len(sys.argv) == 3:
        module, sys.argv[1:] = f"gridparley.federates.{sys.argv[2]}", []
    runpy.run_module(module, run_name="__main__", alter_sys=True)
