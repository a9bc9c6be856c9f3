"""The `sweep` command."""


def sweep() -> None:
    """To do."""
