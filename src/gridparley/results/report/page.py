"""A page is one file that opens offline, and draws itself from the data put into it."""

import html
import json
import math
import re
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gridparley.results.ownership import is_own_page, refuse_unless
from gridparley.textfiles import replace_text


def write_page(path: Path, title: str, data: dict[str, Any], script: str, body: str = "") -> Path:
    """`script` runs after `page.js`, whose functions it may call."""
    refuse_unless(is_own_page, path)
    parts = {
        "title": html.escape(title),
        "style": own_file("report.css"),
        "body": body,
        "script": own_file("page.js") + script,
        "plotly": _plotly_script(),
        # With no "<" in it, a user's name cannot close the script element.
        "data": json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
    }
    replace_text(path, re.sub(r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], own_file("page.html")))
    return path


def own_file(name: str) -> str:
    return resources.files("gridparley.results.report").joinpath(name).read_text(encoding="utf-8")


def plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, float):
        return float(f"{value:.6g}") if math.isfinite(value) else None
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return [plain(each) for each in value] if isinstance(value, list | tuple | range) else value


def _plotly_script() -> str:
    """Found without importing plotly, none of whose Python is needed."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("plotly is not installed")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
