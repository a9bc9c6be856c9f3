"""What lets a run continue after it was cut short."""
