"""A wholesale double auction between customers and suppliers that learn."""
