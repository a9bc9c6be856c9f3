"""The constraints of an energy and reserve market that do not depend on the network."""

from functools import cache
from typing import Any

from gridparley.solver import Compiled, compile_model

RESERVES = ("up", "down", "spin")


@cache
def market_model(slots: int, unit_buses: tuple[int, ...], buses: int) -> Compiled:
    """Data enter as variables fixed by their bounds, so one model serves every clearing."""
    from pyomo.core import ConcreteModel, Constraint, Var

    model = ConcreteModel(name="wholesale market")
    times, units = range(slots), range(len(unit_buses))
    for name in ("energy", "spill", *RESERVES, "capacity", "floor", "reach", "ramp"):
        model.add_component(name, Var(times, units))
    for name in ("injection", "demand", "shed", "curtailed"):
        model.add_component(name, Var(times, range(buses)))
    model.required, model.short = Var(times, RESERVES), Var(times, RESERVES)

    def bus_balance(m: Any, t: int, bus: int) -> Any:
        made = sum(m.energy[t, u] - m.spill[t, u] for u in units if unit_buses[u] == bus)
        return (
            m.injection[t, bus] - made - m.shed[t, bus] + m.curtailed[t, bus] + m.demand[t, bus]
            == 0
        )

    def requirement(m: Any, t: int, kind: str) -> Any:
        # Regulation up also counts as spinning reserve.
        kinds = ("spin", "up") if kind == "spin" else (kind,)
        held = sum(m.component(each)[t, u] for each in kinds for u in units)
        return sum(m.required[t, each] - m.short[t, each] for each in kinds) - held <= 0

    def headroom(m: Any, t: int, u: int) -> Any:
        return m.energy[t, u] + m.up[t, u] + m.spin[t, u] <= m.capacity[t, u]

    def footroom(m: Any, t: int, u: int) -> Any:
        return m.floor[t, u] + m.down[t, u] <= m.energy[t, u]

    def reserve_speed(m: Any, t: int, u: int) -> Any:
        return m.up[t, u] + m.spin[t, u] <= m.reach[t, u]

    def ramping(m: Any, t: int, u: int) -> Any:
        return m.energy[t, u] - m.energy[t - 1, u] == m.ramp[t, u]

    model.bus_balance = Constraint(times, range(buses), rule=bus_balance)
    model.requirement = Constraint(times, RESERVES, rule=requirement)
    for rule in (headroom, footroom, reserve_speed):
        model.add_component(rule.__name__, Constraint(times, units, rule=rule))
    model.ramping = Constraint(times[1:], units, rule=ramping)
    return compile_model(model)
