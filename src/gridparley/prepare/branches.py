"""Finds the line or transformer that a scenario names."""

from gridparley.errors import choices
from gridparley.scenario.placement import Outline


def find_branch(outline: Outline, table: str, branch: int | str) -> int:
    """By index, by name, or by its two buses, as in "6-8"."""
    frame, names = outline.net[table], outline.bus_names
    ends = frame[["from_bus", "to_bus"] if table == "line" else ["hv_bus", "lv_bus"]]
    spans = {
        index: [names.get(bus) or str(bus) for bus in pair]
        for index, pair in zip(frame.index, ends.to_numpy(), strict=True)
    }
    found = [
        int(index)
        for index, pair in spans.items()
        if (
            branch == index
            if isinstance(branch, int)
            else branch in (frame["name"][index], "-".join(pair), "-".join(pair[::-1]))
        )
    ]
    if len(found) != 1:
        valid = choices(branch, ("-".join(pair) for pair in spans.values()))
        raise ValueError(
            f"{branch!r} matches {len(found)} {table}s. "
            f"Give an index, a name, or two buses. {valid}"
        )
    return found[0]
