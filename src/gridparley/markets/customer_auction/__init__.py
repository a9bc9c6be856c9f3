"""An hourly double auction among customers and suppliers that learn from past prices."""
