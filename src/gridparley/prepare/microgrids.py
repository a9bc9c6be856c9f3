"""Puts microgrids on a network: their buses, their units, and how their load is spread."""

from typing import Any

from gridparley.grid import tables
from gridparley.grid.territories import Territories
from gridparley.scenario.microgrids import LoadShare, Microgrid
from gridparley.scenario.placement import Outline
from gridparley.scenario.schema import Scenario
from gridparley.scenario.walk import scaled


class _Misplaced(ValueError):
    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def placed(
    microgrids: list[Microgrid], outline: Outline
) -> tuple[list[Microgrid], list[tuple[str, str]]]:
    """The microgrids with every bus as an index, and (place, message) for each fault."""
    if outline.phases:
        return [], [("network.model", 'microgrids need a balanced network. Set it to "balanced".')]
    territories, findings = Territories(outline.net, outline.load_kw), []
    done: dict[int, Microgrid] = {}
    heads: list[int] = []
    # Those with a bus of their own come first, and the others share what is left.
    for at in sorted(range(len(microgrids)), key=lambda at: microgrids[at].bus is None):
        taken = {bus for each in done.values() for bus in each.buses}
        try:
            if microgrids[at].bus is None and not heads:
                unplaced = sum(each.bus is None for each in microgrids[at:])
                heads = territories.choose(unplaced, taken)
            head = heads.pop(0) if microgrids[at].bus is None else microgrids[at].bus
            done[at] = _place(microgrids[at], head, outline, territories, taken)
        except ValueError as error:
            findings.append((f"microgrids.{at}.{getattr(error, 'key', 'bus')}", str(error)))
    return [done[at] for at in sorted(done)], findings


def _place(
    spec: Microgrid, bus: Any, outline: Outline, territories: Territories, taken: set[int]
) -> Microgrid:
    def find(key: str, name: Any, among: list[int] | None = None) -> int:
        try:
            found = outline.find_bus(name)
        except ValueError as error:
            raise _Misplaced(key, str(error)) from None
        if among is not None and found not in among:
            raise _Misplaced(key, f"bus {name} lies outside this microgrid. Give one of its buses.")
        return found

    head = find("bus", bus)
    given = [find("buses", each) for each in spec.buses]
    buses = list(dict.fromkeys([head, *given])) if given else territories.behind(head)
    key = "buses" if given else "bus"
    if territories.sources.intersection(buses):
        raise _Misplaced(key, "a microgrid cannot hold the network's source. Give a bus behind it.")
    if taken.intersection(buses):
        raise _Misplaced(key, "this microgrid overlaps another. Give each a part of its own.")
    if not territories.hang_together(buses) or territories.strands_others(buses):
        raise _Misplaced(
            key, "these buses must be connected, and feed no others. Add those that are missing."
        )

    shares = [
        each.model_copy(update={"bus": find(f"load.shares.{at}.bus", each.bus, buses)})
        for at, each in enumerate(spec.load.shares)
    ] or _load_shares(outline, buses)
    heaviest = max(shares, key=lambda each: each.share).bus
    units = {
        kind: unit.model_copy(
            update={
                "bus": find(f"{kind}.bus", unit.bus, buses)
                if unit.bus is not None
                else head
                if kind == "generator"
                else heaviest
            }
        )
        for kind, unit in spec.units.items()
    }
    load = spec.load.model_copy(update={"shares": shares})
    return spec.model_copy(update={"bus": head, "buses": buses, "load": load, **units})


def _load_shares(outline: Outline, buses: list[int]) -> list[LoadShare]:
    """As the network's own loads are spread; with none, all at the first bus."""
    load_kva = tables.load_kva(outline.net, buses)
    total_kw = load_kva.real.clip(0).sum()
    return [
        LoadShare(bus=bus, share=float(kva.real / total_kw), kvar_per_kw=kva.imag / kva.real)
        for bus, kva in zip(buses, load_kva.tolist(), strict=True)
        if kva.real > 0
    ] or [LoadShare(bus=buses[0], share=1.0)]


def moved(scenario: Scenario, old: Outline, new: Outline) -> Scenario:
    """Each microgrid on a part of another network, and sized by the load there."""
    before, findings = placed(scenario.microgrids, old)
    if findings:
        raise ValueError(f"the scenario does not fit its own network: {': '.join(findings[0])}")
    territories = Territories(new.net, new.load_kw)
    microgrids, sizes_kw = [], []
    for spec, head in zip(before, territories.choose(len(before), set()), strict=True):
        old_kw = sum(old.load_kw.get(bus, 0.0) for bus in spec.buses)
        new_kw = sum(new.load_kw.get(bus, 0.0) for bus in territories.behind(head))
        table = scaled(spec.model_dump(exclude_none=True), new_kw / (old_kw or new_kw))
        microgrids.append(Microgrid.model_validate(table | {"bus": head}))
        sizes_kw.append((old_kw or new_kw, new_kw))
    changes: dict[str, Any] = {"microgrids": microgrids}
    if operation := scenario.operation:
        old_kw, new_kw = map(sum, zip(*sizes_kw, strict=True))
        changes["operation"] = operation.model_validate(
            scaled(operation.model_dump(exclude_none=True), new_kw / old_kw)
        )
    return scenario.model_copy(update=changes)
