"""The `compare` command."""


def compare() -> None:
    """To do."""
