"""Regulation and bilateral contracts, as a service beside energy."""
