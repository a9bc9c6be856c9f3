"""In what two runs differ, other than in the market rules that are being compared."""

from collections.abc import Iterator
from typing import Any

from gridparley.own_code import in_file, short_name
from gridparley.scenario.files import AnyStudy, SystemStudy
from gridparley.scenario.schema import PARTICIPANT_SECTIONS
from gridparley.studies.axes import label

_MOST_NAMED = 4
_ABSENT = "none"
# Names, the rules under comparison, and what moves no number. Data is compared by its content.
_IGNORED: dict[str, Any] = {
    **dict.fromkeys(("name", "description", "variants", "mechanisms", "federation"), True),
    "profiles": True,
    "regression": True,
    "market": {"mechanism"},
    "negotiation": {"grid"},
    "feeders": {"__all__": {"scenario"}},
}

Setting = dict[str, Any]


def setting_of(study: AnyStudy) -> Setting:
    """By dotted key. `study` is one that was read back from a results folder."""
    found = dict(_leaves("", study.scenario.model_dump(exclude=_IGNORED, exclude_none=True)))
    found["use of a power flow"] = study.scenario.negotiation.grid != "none"
    for key in ("network.source", "transmission.source"):
        if key in found and (file := study.folder / found[key]).is_file():
            found[key] = file.read_bytes()
    for key, value in found.items():
        if own_class := in_file(value):
            file, name = own_class
            found[key] = name.encode() + (file.read_bytes() if file.is_file() else b"")
    for (name, _), series in study.profiles.by_use.items():
        found[f"profile {name}"] = series.tobytes()
    if isinstance(study, SystemStudy):
        for name, own in study.feeders.items():
            # A feeder's time and seed are the system's.
            found |= {
                f"{name}/{key}": value
                for key, value in setting_of(own).items()
                if key != "seed" and not key.startswith("time.")
            }
    return found


def _leaves(prefix: str, table: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, list) and all(isinstance(each, dict) for each in value):
            if key in PARTICIPANT_SECTIONS:
                yield f"number of {prefix}{key} entries", len(value)
            value = {str(each.get("name", at)): each for at, each in enumerate(value)}
        if isinstance(value, dict):
            yield from _leaves(f"{prefix}{short_name(key)}.", value)
        else:
            yield prefix + key, value


def differences(own: Setting, other: Setting) -> str:
    """In words; empty if there are none."""

    def worded(key: str) -> str:
        mine, theirs = own.get(key, _ABSENT), other.get(key, _ABSENT)
        if isinstance(mine, bytes) or isinstance(theirs, bytes):
            return f"the data of {key}"
        return f"{key} ({label(mine)}, not {label(theirs)})"

    keys = [key for key in own | other if own.get(key) != other.get(key)]
    more = f", and {len(keys) - _MOST_NAMED} more" if len(keys) > _MOST_NAMED else ""
    return ", ".join(map(worded, keys[:_MOST_NAMED])) + more
