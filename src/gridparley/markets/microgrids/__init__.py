"""Microgrids that bargain over a window of slots, and the utility that sets their prices."""
