"""The validated scenario and its profiles."""
