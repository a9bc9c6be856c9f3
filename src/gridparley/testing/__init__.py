"""Contract tests for your own mechanism, strategy or device. They need no pytest and no HELICS.

Each takes a class, or a name such as `file.py:Class`. It returns the rules that it found kept,
or raises `AssertionError` with a line for each that is broken.
"""

from gridparley.testing.devices import check_device
from gridparley.testing.mechanisms import check_mechanism
from gridparley.testing.strategies import check_strategy

__all__ = ["check_device", "check_mechanism", "check_strategy"]
