"""Reference scenarios: one folder each, with stored results."""
