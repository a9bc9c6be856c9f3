"""`gridparley powerflow`."""

import json
from typing import Any

from gridparley.grid.base_case import base_case
from gridparley.scenario.schema import Network

_MOST_LISTED = 8


def print_base_case(source: str, per_phase: bool, as_json: bool) -> None:
    case = base_case(Network(source=source, model="per-phase" if per_phase else None))
    if as_json:
        print(json.dumps(case, indent=1))
        return
    print(f"{case['network']}: {case['buses']} buses")
    print(f"  input     {case['input_kw']:,.3f} kW")
    print(f"  losses    {case['losses_kw']:,.3f} kW")
    print(f"  voltages  {case['vm_min_pu']:.5f} to {case['vm_max_pu']:.5f} pu")
    _print_list("Approximated", case["approximated"], len(case["approximated"]))
    _print_list("Without a rating", case["unrated"], _MOST_LISTED)
    _print_list("Already violated", list(map(_describe, case["violations"])), _MOST_LISTED)


def _describe(violation: dict[str, Any]) -> str:
    element = (
        f"{violation['element']} {violation['name'] or violation['index']} {violation['phase']}"
    ).strip()
    unit = "pu" if violation["element"] == "bus" else "%"
    return (
        f"{element}: {violation['kind']}, {violation['value']:.5g} "
        f"{unit} (limit {violation['limit']:g})"
    )


def _print_list(title: str, entries: list[str], most: int) -> None:
    print(f"{title}:{'' if entries else ' nothing'}")
    for entry in entries[:most]:
        print(f"  {entry}")
    if len(entries) > most:
        print(f"  and {len(entries) - most} more; --json lists all")
