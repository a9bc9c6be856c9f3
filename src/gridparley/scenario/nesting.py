"""Parses TOML within a limit on nesting, so that nothing which walks the result can overflow."""

import re
import tomllib
from typing import Any

from gridparley.errors import InputError, bad_input

MOST_LEVELS = 50
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\."""
# The parser's time and memory grow with the square of a dotted key's length.
_LONG_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}){{{MOST_LEVELS}}}", re.MULTILINE)


def too_deep(source: object) -> InputError:
    fault = f"has lists or tables nested over {MOST_LEVELS} deep"
    return bad_input(source, "", f"{fault}. Look for brackets or dots that do not belong.")


def parse_toml(text: str, source: object) -> dict[str, Any]:
    """A fault of syntax is left to the caller, as tomllib's error."""
    if _LONG_KEY.search(text):
        raise too_deep(source)
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise too_deep(source) from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise bad_input(source, "", "has a number with thousands of digits. Correct it.") from None
    level: list[Any] = [table]
    for _ in range(MOST_LEVELS):
        level = [
            inner
            for outer in level
            for inner in (outer.values() if isinstance(outer, dict) else outer)
            if isinstance(inner, dict | list)
        ]
    if level:
        raise too_deep(source)
    return table
