"""What strategic adds to the results."""

from typing import Any

from gridparley.results.methods.common import RowsOf, View

TABLE_KEYS: dict[str, tuple[str, ...]] = {
    "forward": (),
    "bids": ("unit",),
    "market_days": ("day",),
    "unit_days": ("day", "unit"),
}
STORED: dict[str, list[str]] = {}


def summarise(rows_of: RowsOf, hours: float) -> dict[str, Any]:
    return {}


def sentences(summary: dict[str, Any]) -> list[str]:
    return []


def views(results: Any) -> list[View]:
    return []
