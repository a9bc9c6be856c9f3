"""Frequency dynamics and their control."""
