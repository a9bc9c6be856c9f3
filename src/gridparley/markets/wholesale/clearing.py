"""One clearing of energy and reserves, over one slot or several. Powers are in MW."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.errors import SolverError
from gridparley.markets.unmet import HOPELESS
from gridparley.markets.wholesale.model import RESERVES, market_model
from gridparley.markets.wholesale.terms import Bid, Dispatch, Rules, Slot, UnitOffers
from gridparley.markets.wholesale.ties import shared_evenly
from gridparley.solver import QuadraticProgram, Solver

# In the QP's scaled units. The curvature shares reserves and shedding among equal offers.
_NEGLIGIBLE = 1e-7
_TIE_CURVATURE, _STIFF_TIE_CURVATURE = 1e-6, 1e-4
_UP_TIE_PER_MWH = 1e-4
_FALLBACK_SHARE = 0.1


def clear(
    units: UnitOffers,
    slots: Sequence[Slot],
    rules: Rules,
    previous_mw: Floats | None = None,
    unmet: frozenset[int] = frozenset(),
    solver: Solver = "highs",
    failures: list[str] | None = None,
) -> list[Dispatch]:
    """`previous_mw` starts the ramps; NaN frees a unit. `unmet` limits get only a small penalty.

    Prices may be given as [slot, unit]. Solves that had to be repeated are noted in `failures`.
    """
    given = (units, slots, rules, previous_mw, unmet, [] if failures is None else failures)
    try:
        dispatches = _Market(*given, _TIE_CURVATURE).solve(solver)
    except SolverError:
        dispatches = _Market(*given, _STIFF_TIE_CURVATURE).solve(solver)
    # An interior method ends in the middle of a tie by itself.
    if solver == "highs":
        return [_with_even_reserves(each, units, at, rules) for at, each in enumerate(dispatches)]
    return dispatches


def _with_even_reserves(dispatch: Dispatch, units: UnitOffers, slot: int, rules: Rules) -> Dispatch:
    if not dispatch.reserve_mw.any():
        return dispatch
    mw = dispatch.energy_mw + dispatch.spill_mw
    room_mw = np.clip(
        [units.p_max_mw - mw, mw - units.p_min_mw], 0, units.ramp_mw_per_min * rules.reserve_minutes
    )
    offers = [
        each[slot] if each.ndim == 2 else each
        for each in (units.reserve_per_mwh, units.down_per_mwh)
    ]
    return replace(
        dispatch, reserve_mw=shared_evenly(dispatch.reserve_mw, np.array(offers), room_mw)
    )


class _Market:
    def __init__(
        self,
        units: UnitOffers,
        slots: Sequence[Slot],
        rules: Rules,
        previous_mw: Floats | None,
        unmet: frozenset[int],
        failures: list[str],
        tie_curvature: float,
    ) -> None:
        self._slots, self._rules, self._unmet = slots, rules, unmet
        self._base_mw = max(float(units.size_mw.mean()), 1e-3)
        typical_per_mwh = units.per_mwh + units.per_mw2h * units.p_max_mw
        typical_per_mwh = typical_per_mwh + units.rise_per_mwh.sum(axis=-1) / 2
        self._base_price = max(float(np.abs(typical_per_mwh).mean()), 1.0)
        self._program = QuadraticProgram("wholesale market")
        self._program.failures = failures
        model = market_model(len(slots), tuple(units.bus.tolist()), len(slots[0].demand_mw))
        lower, upper = self._bounds(units, previous_mw)
        cost = {
            "energy": units.per_mwh,
            "spill": rules.shortage_per_mwh,
            "up": units.reserve_per_mwh + _UP_TIE_PER_MWH,
            "spin": units.reserve_per_mwh,
            "down": units.down_per_mwh,
            "shed": rules.shortage_per_mwh,
            "curtailed": rules.shortage_per_mwh,
            "short": rules.reserve_shortage_per_mwh + _UP_TIE_PER_MWH * np.array([1, 0, 0]),
        }
        curvature = dict.fromkeys(
            (*RESERVES, "shed", "spill", "curtailed"), np.array(tie_curvature)
        )
        self._columns, self._rows = self._program.include(
            model,
            cost={name: np.asarray(value) / self._base_price for name, value in cost.items()},
            curvature=curvature | {"energy": 2 * units.per_mw2h * self._base_mw / self._base_price},
            lower={name: np.asarray(value) / self._base_mw for name, value in lower.items()},
            upper={name: np.asarray(value) / self._base_mw for name, value in upper.items()},
        )
        self._rows = {
            name: self._rows[name].reshape(len(slots), -1)
            for name in ("bus_balance", "requirement")
        }
        self._unbalanced: list[Ints] = []
        self._limits: list[tuple[Ints, Floats]] = []
        self._balance, self._excess = zip(*map(self._add_network, range(len(slots))), strict=True)
        for at, slot in enumerate(slots):
            for bid in slot.bids:
                self._add_bid(at, bid)
        if units.rise_per_mwh.any():
            self._add_steps(units)

    def _bounds(
        self, units: UnitOffers, previous_mw: Floats | None
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        slots, rules = self._slots, self._rules
        ramp_mw = units.ramp_mw_per_min * rules.slot_minutes
        lowest, highest = (
            np.tile(bound, (len(slots), 1)) for bound in (units.p_min_mw, units.p_max_mw)
        )
        if previous_mw is not None:
            lowest[0] = np.fmin(np.fmax(lowest[0], previous_mw - ramp_mw), highest[0])
            highest[0] = np.fmax(np.fmin(highest[0], previous_mw + ramp_mw), lowest[0])
        demand_mw = np.array([slot.demand_mw for slot in slots])
        for at, slot in enumerate(slots):
            for bid in slot.bids:
                demand_mw[at, bid.bus] += bid.mw[0]
        span_mw = units.p_max_mw - np.minimum(units.p_min_mw, 0)
        reach_mw = np.minimum(units.ramp_mw_per_min * rules.reserve_minutes, span_mw)
        required_mw = np.array([slot.required_mw for slot in slots])
        wanted = required_mw.max(axis=0) > 0
        given = {
            "capacity": units.p_max_mw,
            "floor": units.p_min_mw,
            "reach": reach_mw,
            "demand": demand_mw,
            "required": required_mw,
        }
        ramps_mw = np.minimum(ramp_mw, span_mw) * (np.arange(len(slots)) > 0)[:, None]
        lower = given | {"energy": lowest, "injection": np.array(-np.inf), "ramp": -ramps_mw}
        upper = given | {
            "energy": highest,
            "ramp": ramps_mw,
            "spill": np.maximum(lowest, 0),
            "shed": np.maximum([slot.sheddable_mw for slot in slots], 0),
            "curtailed": np.maximum(
                [slot.curtailable_mw + 0 * slot.demand_mw for slot in slots], 0
            ),
            "short": required_mw,
            **{kind: reach_mw * wanted[at] for at, kind in enumerate(RESERVES)},
        }
        return lower, upper

    def _add_network(self, at: int) -> tuple[int, Ints]:
        """Returns the balance row, and the columns by which limits are exceeded."""
        program, network, rules = self._program, self._slots[at].network, self._rules
        injection, shed = self._columns["injection"][at], self._columns["shed"][at]
        ones = np.ones((1, len(injection)))
        balance = program.rows(np.array([network.loss_mw / self._base_mw]), equal=True)
        program.add(balance, injection, ones - network.loss_per_mw)
        hopeless = np.full(2, HOPELESS * rules.shortage_per_mwh / self._base_price)
        self._unbalanced.append(program.variables(hopeless, upper=np.full(2, np.inf)))
        program.add(balance, self._unbalanced[-1], np.array([[1.0, -1.0]]))
        program.add(balance, shed, -ones * network.loss_per_shed_mw)
        if bend := network.bend:
            may_move = np.append(ones, self._slots[at].sheddable_mw)[: len(bend.around_mw)] > 0
            free = np.flatnonzero(may_move & (bend.per_mw2h.diagonal() > 0))
            program.add_curvature(
                np.append(injection, shed)[free],
                bend.per_mw2h[np.ix_(free, free)] * self._base_mw / self._base_price,
                bend.around_mw[free] / self._base_mw,
            )

        # Each row is scaled to MW at the bus that affects it most.
        reach = np.abs(network.per_mw).max(axis=1, initial=0)
        easy = np.array([limit in self._unmet for limit in network.ids], dtype=bool)
        # A limit that must stay broken is worth easing, unless setpoints and taps hold it there.
        counts = (reach > 1e-10) & ~(easy & network.is_held)
        scale = np.divide(1, reach, out=np.zeros_like(reach), where=counts)
        rows = program.rows(np.where(scale > 0, network.limit * scale / self._base_mw, 1.0))
        program.add(rows, injection, network.per_mw * scale[:, None])
        program.add(rows, shed, network.per_shed_mw * scale[:, None] * ones)
        penalty = rules.shortage_per_mwh * np.where(
            easy, _FALLBACK_SHARE / max((easy & counts).sum(), 1), HOPELESS
        )
        excess = program.variables(penalty / self._base_price, upper=np.full(len(rows), np.inf))
        program.add(rows, excess, -np.ones(len(rows)))
        self._limits.append((rows, scale))
        return int(balance[0]), excess

    def _add_steps(self, units: UnitOffers) -> None:
        """Output above each step of a piecewise-linear cost pays that step's rise as well."""
        energy, step_mw, rise_per_mwh = np.broadcast_arrays(
            self._columns["energy"][..., None], units.step_mw, units.rise_per_mwh
        )
        kept = rise_per_mwh > 0
        ones = np.ones(kept.sum())
        above = self._program.variables(rise_per_mwh[kept] / self._base_price, upper=np.inf * ones)
        rows = self._program.rows(step_mw[kept] / self._base_mw)
        self._program.add(rows, energy[kept], ones)
        self._program.add(rows, above, -ones)

    def _add_bid(self, at: int, bid: Bid) -> None:
        """Each piece of demand that is given up counts as supply, at the price it was worth."""
        size = -np.diff(bid.mw) / self._base_mw
        kept = size > 1e-12
        price = bid.per_mwh / self._base_price
        pieces = self._program.variables(
            price[:-1][kept], np.diff(price)[kept] / size[kept], size[kept]
        )
        row = np.full(len(pieces), self._rows["bus_balance"][at, bid.bus])
        self._program.add(row, pieces, -np.ones(len(pieces)))

    def solve(self, solver: Solver) -> list[Dispatch]:
        values, duals = self._program.minimise(solver)
        mw = np.where(np.abs(values) > _NEGLIGIBLE, values, 0.0) * self._base_mw
        prices = duals * self._base_price
        dispatches, cap = [], self._rules.price_cap_per_mwh
        for at, slot in enumerate(self._slots):
            own = {name: mw[columns[at]] for name, columns in self._columns.items()}
            up, down, spin = np.maximum(prices[self._rows["requirement"][at]], 0)
            energy_per_mwh = min(-float(prices[self._balance[at]]), cap)
            (rows, scale), limit_prices = self._limits[at], defaultdict[int, float](float)
            for row in np.flatnonzero(duals[rows] > _NEGLIGIBLE).tolist():
                limit_prices[slot.network.ids[row]] += prices[rows[row]] * scale[row]
            dispatches.append(
                Dispatch(
                    energy_mw=own["energy"] - own["spill"],
                    spill_mw=own["spill"],
                    reserve_mw=np.array([own[kind] for kind in RESERVES]),
                    reserve_short_mw=own["short"],
                    reserve_per_mwh=np.array([up + spin, down, spin]),
                    shed_mw=own["shed"],
                    curtailed_mw=own["curtailed"],
                    unbalanced_mw=float(mw[self._unbalanced[at]].sum()),
                    injection_mw=own["injection"],
                    lmp_per_mwh=np.minimum(prices[self._rows["bus_balance"][at]], cap),
                    energy_per_mwh=energy_per_mwh,
                    loss_per_mwh=-energy_per_mwh * slot.network.loss_per_mw + 0 * own["shed"],
                    unmet=self._unmet
                    | {
                        slot.network.ids[row]
                        for row in np.flatnonzero(mw[self._excess[at]]).tolist()
                    },
                    limit_prices=dict(limit_prices),
                )
            )
        return dispatches
