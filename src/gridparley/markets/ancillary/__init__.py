"""Markets for regulation and for reactive power."""
