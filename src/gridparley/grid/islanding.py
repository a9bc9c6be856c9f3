"""A feeder whose microgrids are metered, and can be cut off to run on a unit of their own."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandapower as pp

from gridparley.arrays import Bools
from gridparley.grid.balanced import BalancedFeeder, Solved
from gridparley.grid.feeder import Feeder, Islands, OperatingPoint, Sensitivities, State, Taps
from gridparley.grid.ratings import BRANCH_TABLES, SWITCHED_TABLES, rated_switches
from gridparley.grid.tables import LOAD_TABLES, tap_changers

_ISLAND_VM_PU = 1.0
_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "switch": ("bus", "element"),
}


@dataclass(frozen=True)
class _Metered(State):
    inner: Solved
    islands: Islands


def _inside(net: Any, table: str, buses: list[int]) -> Bools:
    """[element, end]"""
    return np.isin(net[table][list(_ENDS[table])].to_numpy(), buses)


def _touching(net: Any, buses: list[int]) -> Bools:
    """Which of the layout's branches have an end at one of the buses."""
    found = {table: _inside(net, table, buses).any(axis=1) for table in BRANCH_TABLES}
    touched = {table: set(net[table].index[rows]) for table, rows in found.items()}
    touched["bus"] = set(buses)
    switches = [
        row.bus in buses or row.element in touched[SWITCHED_TABLES[row.et]]
        for row in rated_switches(net).itertuples()
    ]
    return np.concatenate([*found.values(), np.array(switches, dtype=bool)])


def breakers(net: Any, buses: list[int]) -> set[tuple[str, int]]:
    """The elements that join the buses to the rest of the network."""
    found = set()
    for table in _ENDS:
        inside = _inside(net, table, buses)
        crossing = inside.any(axis=1) & ~inside.all(axis=1)
        crossing &= (net.switch.et == "b").to_numpy() if table == "switch" else True
        found |= {(table, int(index)) for index in net[table].index[crossing]}
    return found


class IslandingFeeder(Feeder):
    """Each microgrid is given by its buses. Its own load takes the place of the network's there.

    Taps stay as they are while an island holds a tap changer, whose flow may have turned round.
    """

    def __init__(
        self, net: Any, sites: list[int], microgrids: list[list[int]], hold_taps: bool
    ) -> None:
        for table in LOAD_TABLES:
            taken_over = net[table].bus.isin([bus for buses in microgrids for bus in buses])
            net[table].loc[taken_over, "in_service"] = False
        self._net, self._sites, self._microgrids = net, sites, microgrids
        self._hold_taps = hold_taps
        intact = BalancedFeeder(copy.deepcopy(net), sites, hold_taps)
        self._feeders: dict[Islands, BalancedFeeder] = {(): intact}
        self.layout, self.initial_taps = intact.layout, intact.initial_taps
        self._buses = np.array([bus.index for bus in self.layout.buses])
        self._bus_masks = [np.isin(self._buses, buses) for buses in microgrids]
        self._branch_masks = [_touching(net, buses) for buses in microgrids]
        self._breakers = [breakers(net, buses) for buses in microgrids]

    def opened(self, point: OperatingPoint) -> set[tuple[str, int]]:
        return {element for at, _ in point.islands for element in self._breakers[at]}

    def _feeder(self, point: OperatingPoint) -> BalancedFeeder:
        if point.islands not in self._feeders:
            net = copy.deepcopy(self._net)
            for table, index in self.opened(point):
                net[table].at[index, "closed" if table == "switch" else "in_service"] = False
            for at, bus in point.islands:
                # A dark island is solved too, so that every array keeps its shape; then masked.
                source = self._microgrids[at][0] if bus is None else bus
                net.gen.loc[net.gen.bus == source, "in_service"] = False
                net.ext_grid.at[pp.create_ext_grid(net, source, _ISLAND_VM_PU), "forms_island"] = (
                    1.0
                )
            apart = [bus for at, _ in point.islands for bus in self._microgrids[at]]
            hold_taps = self._hold_taps or any(
                net[table].loc[index, list(_ENDS[table])].isin(apart).any()
                for table, index in tap_changers(net)
            )
            self._feeders[point.islands] = BalancedFeeder(net, self._sites, hold_taps)
        return self._feeders[point.islands]

    def solve(self, point: OperatingPoint, taps: Taps) -> State | None:
        return self._metered(point, self._feeder(point).solve(point, taps))

    def settle(self, point: OperatingPoint, taps: Taps) -> State | None:
        return self._metered(point, self._feeder(point).settle(point, taps))

    def _dark(self, islands: Islands, masks: list[Bools]) -> Bools:
        return np.any([0 * masks[0], *(masks[at] for at, bus in islands if bus is None)], axis=0)

    def _metered(self, point: OperatingPoint, state: State | None) -> State | None:
        if state is None:
            return None
        assert isinstance(state, Solved)
        feeder = self._feeder(point)
        imports_kva = np.array(
            [
                feeder.branch_losses_kva(state, self._buses[mask], self._buses[~mask])
                - state.injection_kva[mask].sum()
                for mask in self._bus_masks
            ]
        )
        formed_kva = state.sources_kva[len(state.sources_kva) - len(point.islands) :]
        for (at, bus), kva in zip(point.islands, formed_kva, strict=True):
            imports_kva[at] = 0 if bus is None else kva
        lit = ~self._dark(point.islands, self._bus_masks)
        return _Metered(
            taps=state.taps,
            node_voltage_pu=state.node_voltage_pu,
            vm_pu=state.vm_pu * lit,
            injection_kva=state.injection_kva * lit,
            loading_percent=state.loading_percent * ~self._dark(point.islands, self._branch_masks),
            input_kva=state.input_kva - complex(formed_kva.sum()),
            losses_kw=float(state.injection_kva.real @ lit),
            imports_kva=imports_kva,
            inner=state,
            islands=point.islands,
        )

    def sensitivities(self, state: State) -> Sensitivities:
        assert isinstance(state, _Metered)
        found = self._feeders[state.islands].sensitivities(state.inner)
        return replace(
            found,
            vm_pu=found.vm_pu * ~self._dark(state.islands, self._bus_masks)[:, None],
            loading_percent=found.loading_percent
            * ~self._dark(state.islands, self._branch_masks)[:, None],
        )
