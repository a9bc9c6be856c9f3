"""Shipped network models: one folder each."""
