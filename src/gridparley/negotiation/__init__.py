"""The exchange between market and grid, free of any transport."""
