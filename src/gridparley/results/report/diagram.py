"""Where each bus of a one-line diagram lies, and what joins them. pandapower is not needed."""

import json
from collections import defaultdict
from functools import lru_cache
from pathlib import Path
from typing import Any

Point = tuple[float, float]
Pairs = tuple[tuple[int, int], ...]

_ENDS = {
    "line": [("from_bus", "to_bus")],
    "impedance": [("from_bus", "to_bus")],
    "dcline": [("from_bus", "to_bus")],
    "trafo": [("hv_bus", "lv_bus")],
    "trafo3w": [("hv_bus", "mv_bus"), ("hv_bus", "lv_bus")],
}
_MOST_MESHED_BUSES = 400


def diagram_of(network_file: Path, buses: list[int]) -> dict[str, Any]:
    """Links name their ends by position among `buses`."""
    net = json.loads(network_file.read_text(encoding="utf-8"))["_object"]
    position = {bus: at for at, bus in enumerate(buses)}
    switches = _rows(net, "switch")
    opened = {(row["et"], row["element"]) for row in switches.values() if not row["closed"]}
    found = [
        (
            table,
            index,
            row[first],
            row[second],
            not row["in_service"] or ({"line": "l", "trafo": "t"}.get(table), index) in opened,
        )
        for table, ends in _ENDS.items()
        for index, row in _rows(net, table).items()
        for first, second in ends
    ] + [
        ("switch", index, row["bus"], row["element"], not row["closed"])
        for index, row in switches.items()
        if row["et"] == "b"
    ]
    links = [
        {"table": table, "index": index, "ends": (position[a], position[b]), "open": is_open}
        for table, index, a, b, is_open in found
        if a in position and b in position
    ]
    sources = [
        position[row["bus"]] for row in _rows(net, "ext_grid").values() if row["bus"] in position
    ]
    rows = _rows(net, "bus")
    given = [_point(rows.get(bus, {}).get("geo")) for bus in buses]
    # Some files give every bus the same place, or only some buses one.
    has_places = None not in given and len(set(given)) > len(buses) / 2
    closed = tuple(link["ends"] for link in links if not link["open"])
    points = given if has_places else arrange(len(buses), closed, tuple(sources))
    return {"points": points, "links": links, "sources": sources, "to_scale": has_places}


def _rows(net: dict[str, Any], table: str) -> dict[int, dict[str, Any]]:
    if table not in net:
        return {}
    frame = json.loads(net[table]["_object"])
    return {
        index: dict(zip(frame["columns"], row, strict=True))
        for index, row in zip(frame["index"], frame["data"], strict=True)
    }


def _point(geo: Any) -> Point | None:
    try:
        x, y = map(float, (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2])
    except (TypeError, ValueError, KeyError):
        return None
    return (x, y) if abs(x) + abs(y) < float("inf") else None


@lru_cache(maxsize=16)
def arrange(buses: int, pairs: Pairs, sources: tuple[int, ...]) -> list[Point]:
    """A tree that grows to the right from its source. A meshed network settles by springs."""
    neighbours = defaultdict(set)
    for a, b in pairs:
        neighbours[a].add(b)
        neighbours[b].add(a)
    depth: dict[int, int] = {}
    children: dict[int, list[int]] = {}
    roots = []
    for root in (*sources, *range(buses)):
        if root not in depth:
            roots.append(root)
            depth[root], reached = 0, [root]
            for bus in reached:
                children[bus] = sorted(neighbours[bus] - depth.keys())
                depth |= dict.fromkeys(children[bus], depth[bus] + 1)
                reached += children[bus]

    # A bus's longest branch goes straight on, and the others take the first free rows below it.
    reach: dict[int, int] = {}
    for bus in reversed(depth):
        children[bus].sort(key=reach.__getitem__, reverse=True)
        reach[bus] = reach[children[bus][0]] if children[bus] else depth[bus]
    points: dict[int, Point] = {}
    rows_taken: defaultdict[int, int] = defaultdict(int)
    waiting = roots[::-1]
    while waiting:
        lane = [waiting.pop()]
        while children[lane[-1]]:
            lane.append(children[lane[-1]][0])
        row = max(rows_taken[depth[bus]] for bus in lane)
        for bus in lane:
            points[bus], rows_taken[depth[bus]] = (depth[bus], -row), row + 1
            # The last junction's branches come first, so that none crosses another.
            waiting += children[bus][1:]

    loops = sum(map(len, neighbours.values())) // 2 - buses + len(roots)
    if loops > buses / 20 and buses <= _MOST_MESHED_BUSES and len(roots) == 1:
        import networkx as nx

        settled = nx.kamada_kawai_layout(nx.Graph(list(pairs)))
        return [(round(settled[bus][0], 4), round(settled[bus][1], 4)) for bus in range(buses)]
    return [points[bus] for bus in range(buses)]
