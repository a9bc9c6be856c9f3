"""Day-ahead retail prices for homes with air conditioners."""
