"""Voltage control and the VAR auction, as a service beside energy."""
