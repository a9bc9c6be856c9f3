"""Homes and their devices: planning, offers and delivery."""

from gridparley.devices.own import Blocks, Device, Situation, Usage

__all__ = ["Blocks", "Device", "Situation", "Usage"]
