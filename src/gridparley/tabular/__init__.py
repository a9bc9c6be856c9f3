"""Tables as people really save them: rows from CSV or xlsx, then numbers and times."""
