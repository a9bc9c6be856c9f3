"""The constraints of the joint bid. Indices run over slot, scenario, block and member."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from gridparley.arrays import Ints
from gridparley.markets.limit_rows import LimitRows
from gridparley.markets.program import Program, Term, numbered
from gridparley.solver import Compiled, compile_model
from gridparley.solver.compiled import ByName

DEMAND = {"inflexible": 1, "blocks": 1, "reduced": -1, "shed": -1}
"""The variables that make up a member's demand, with their signs."""
# The variables and constraints whose first index is the slot.
_TIMED = (
    *(*DEMAND, "output", "ramp", "purchase", "overdraw", "over", "under", "bid"),
    *("anchor", "up", "down", "balance", "deviation", "ramping", "moving"),
)


@dataclass(frozen=True)
class Size:
    slots: int
    scenarios: int
    blocks: int
    members: int
    has_ramps: bool


@lru_cache(maxsize=4)
def bidding_model(size: Size) -> Compiled:
    """Data enter as bounds, and through `weighted`, so one model serves every coalition and day."""
    from pyomo.core import ConcreteModel, Constraint, Var, quicksum

    m = ConcreteModel(name="joint bid")
    slots, cases = range(size.slots), range(size.scenarios)
    blocks, members, movers = range(size.blocks), range(size.members), range(size.members + 1)
    for names, indices in (
        (("blocks",), (slots, cases, blocks, members)),
        (("inflexible", "reduced", "shed", "output"), (slots, cases, members)),
        (("purchase", "overdraw", "over", "under"), (slots, cases)),
        (("anchor", "up", "down"), (slots, movers)),
        (("bid",), (slots,)),
        (("needed", "short"), (cases, members)),
        (("before",), (members,)),
        (("tail",), (cases,)),
        (("threshold",), (range(1),)),
    ):
        for name in names:
            m.add_component(name, Var(*indices))

    def flexible(t: int, s: int, k: int) -> Any:
        return quicksum(m.blocks[t, s, b, k] for b in blocks) if t >= 0 else m.before[k]

    def draw(t: int, s: int, k: int) -> Any:
        at = t, s, k
        return flexible(*at) + m.inflexible[at] - m.reduced[at] - m.shed[at] - m.output[at]

    def balance(_: Any, t: int, s: int) -> Any:
        return quicksum(draw(t, s, k) for k in members) == m.purchase[t, s] + m.overdraw[t, s]

    def deviation(_: Any, t: int, s: int) -> Any:
        return m.purchase[t, s] + m.overdraw[t, s] - m.bid[t] - m.over[t, s] + m.under[t, s] == 0

    def energy(_: Any, s: int, k: int) -> Any:
        return m.needed[s, k] - m.short[s, k] - quicksum(flexible(t, s, k) for t in slots) <= 0

    def risk(_: Any, s: int) -> Any:
        trade = (m.purchase, m.overdraw, m.over, m.under)
        cost = quicksum(each[t, s] for each in trade for t in slots)
        cost += quicksum(m.short[s, k] for k in members)
        cost += quicksum(
            flexible(t, s, k) + m.reduced[t, s, k] + m.shed[t, s, k] for t in slots for k in members
        )
        return cost - m.threshold[0] - m.tail[s] <= 0

    def ramping(_: Any, t: int, s: int, k: int) -> Any:
        return flexible(t, s, k) - flexible(t - 1, s, k) - m.ramp[t, s, k] == 0

    def moving(_: Any, t: int, k: int) -> Any:
        """How far each member's expected draw, and last the bid, is from the round before."""
        now = quicksum(draw(t, s, k) for s in cases) if k in members else m.bid[t]
        return now - m.anchor[t, k] - m.up[t, k] + m.down[t, k] == 0

    def acting(_: Any, s: int, k: int, name: str) -> Any:
        """In real time the first slot is acted on, so it is the same in all scenarios."""
        if name == "blocks":
            return flexible(0, s, k) - flexible(0, 0, k) == 0
        return m.component(name)[0, s, k] - m.component(name)[0, 0, k] == 0

    m.balance = Constraint(slots, cases, rule=balance)
    m.deviation = Constraint(slots, cases, rule=deviation)
    m.energy = Constraint(cases, members, rule=energy)
    m.risk = Constraint(cases, rule=risk)
    m.moving = Constraint(slots, movers, rule=moving)
    m.acting = Constraint(cases[1:], members, ("blocks", "reduced", "shed", "output"), rule=acting)
    if size.has_ramps:
        m.ramp = Var(slots, cases, members)
        m.ramping = Constraint(slots, cases, members, rule=ramping)
    return compile_model(m)


def cut(model: Compiled, slots: int, without: list[str]) -> Compiled:
    """The first slots of a model, less some constraints."""
    longest = len(model.columns["bid"])

    def kept(places: dict[str, Ints], total: int) -> tuple[dict[str, Ints], Ints]:
        places = {
            name: at[: len(at) // longest * slots] if name in _TIMED else at
            for name, at in places.items()
            if name not in without
        }
        old = np.concatenate([at.ravel() for at in places.values()])
        new = np.full(total, -1)
        new[old] = np.arange(len(old))
        return {name: new[at] for name, at in places.items()}, new

    columns, new_column = kept(model.columns, len(model.vector({}, 0)))
    rows, new_row = kept(model.rows, len(model.right))
    at_row, at_column = new_row[model.entries[0]], new_column[model.entries[1]]
    stays = (at_row >= 0) & (at_column >= 0)
    entries = at_row[stays], at_column[stays], model.entries[2][stays]
    right, equal = model.right[new_row >= 0], model.equal[new_row >= 0]
    return Compiled(model.name, columns, rows, entries, right, equal)


def weighted(model: Compiled, weights: Mapping[str, ByName]) -> Compiled:
    """In each constraint named, a variable's terms are multiplied by its weights."""
    rows, columns, values = model.entries
    for name in weights.keys() & model.rows.keys():
        within = np.isin(rows, model.rows[name])
        values = np.where(within, values * model.vector(weights[name], 1.0)[columns], values)
    return replace(model, entries=(rows, columns, values))


def limited(model: Compiled, limits: LimitRows) -> Compiled:
    """With a row for each limit and scenario: `the members' effect <= rights + excess`."""
    right = np.zeros((len(limits), model.columns["purchase"].shape[1]))
    program = Program(model).with_columns(rights=right.shape, excess=right.shape)
    rows, (per_demand, per_output) = numbered(right), np.hsplit(limits.per_kw, 2)
    terms: list[Term] = [(rows, program[name], -1.0) for name in ("rights", "excess")]
    for name, sign in (DEMAND | {"output": 1}).items():
        # By limit, scenario, block and member.
        at = program[name][limits.slot].reshape(*right.shape, -1, per_demand.shape[1])
        slopes = per_output if name == "output" else per_demand
        terms.append((rows[..., None, None], at, sign * slopes[:, None, None]))
    return program.with_rows(right, *terms).model
