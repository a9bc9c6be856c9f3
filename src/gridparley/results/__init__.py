"""The results folder: writing, reading, regression and the report."""
