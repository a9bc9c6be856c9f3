"""Homes that schedule their heat, vehicles and appliances against a real-time price."""
