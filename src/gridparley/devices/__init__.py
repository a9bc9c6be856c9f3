"""Homes and their devices: planning, offers and delivery."""
