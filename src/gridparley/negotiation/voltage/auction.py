"""The VAR auction through the rounds of one interval, each linearised at the last power flow."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.ancillary.loadings import LinearLoadings
from gridparley.markets.ancillary.var_auction import (
    LinearVoltages,
    VarMarket,
    VarOffers,
    reactive_bands_mvar,
)
from gridparley.markets.damping import Damping
from gridparley.markets.wholesale.terms import Dispatch
from gridparley.negotiation.voltage.messages import UnitSetpoint, VoltageReading
from gridparley.negotiation.voltage.relief import Relief
from gridparley.scenario.system import Unit
from gridparley.scenario.voltage import VarAuction, VarOffer

_OUT_OF_REACH_PU = 0.3
_AT_LIMIT_MVAR = 0.01
_WELL_INSIDE_PU = 1e-3
_MOST_RECOVERIES = 2
# Separate auctions that leave a limit broken for so many rounds are working against each other.
_MOST_ROUNDS_APART = 10
# A bus that is broken so often is short, whatever the linear model promises.
_MOST_ROUNDS_BROKEN = 12
# Awards, setpoints and power flow each rest within the auction's tolerance of the next.
CONFIRMING_TOLERANCES = 3


@dataclass(frozen=True)
class Auctioned:
    market: VarMarket
    q_mvar: Floats
    agreed: bool
    """Whether the areas' auctions agree, and the short buses are known."""
    short_buses: list[int]
    leaves_overloads: bool
    setpoints: list[UnitSetpoint]
    ordered_mvar: Floats
    """What the setpoints were made for. They stay while the awards are within tolerance of it."""
    missed_mvar: Floats
    """Summed over the rounds, so it rests only once the power flow gives each unit its award."""
    ratings: LinearLoadings
    """The loadings under their own limits. The market's are lower where a branch is short."""


class AuctionRounds:
    def __init__(self, settings: VarAuction, units: list[Unit]) -> None:
        self._settings = settings
        given = {offer.unit: offer for offer in settings.offers}
        defaults = settings.model_dump(include={"per_mvarh", "per_mvar2h"})
        terms = [
            defaults
            | {"rating_mva": (unit.p_max_mw or 0.0) / settings.power_factor}
            | given.get(str(unit.name), VarOffer(unit="")).model_dump(exclude_none=True)
            for unit in units
        ]
        self._per_mvarh, self._per_mvar2h, self._rating_mva = (
            np.array([each[key] for each in terms], dtype=float)
            for key in ("per_mvarh", "per_mvar2h", "rating_mva")
        )
        self._last: Auctioned | None = None
        self._suspects: set[int] = set()
        self._short: dict[int, float] = {}
        """By bus, 1 if its voltage is too low and -1 if too high."""
        self._recoveries = 0
        self._rounds_broken: Counter[int] = Counter()
        self._damping, self._relief = Damping(), Relief()
        self._joint, self._broken_rounds = settings.joint, 0

    def clear(self, reading: VoltageReading, p_mw: Floats, dispatch: Dispatch) -> Auctioned:
        self._damping.observe(np.array([unit.q_mvar for unit in reading.units]))
        relief, sheds_load = self._relief, dispatch.shed_mw.any()
        known, known_branches = set(self._short), set(relief.short)
        relief.observe(reading, dispatch, len(self._short))
        self._broken_rounds += bool(reading.broken or reading.overloaded)
        self._joint |= self._broken_rounds > _MOST_ROUNDS_APART
        market, last = self._market(reading, p_mw), self._last
        grid = market.grid
        if not sheds_load and self._recoveries < _MOST_RECOVERIES and self._is_over(grid):
            self._short, self._recoveries = {}, self._recoveries + 1
        self._short |= {bus: way for bus, way in reading.collapsed.items() if reading.areas[bus]}
        self._rounds_broken.update(bus for bus in reading.broken if reading.areas[bus])
        for bus in reading.broken:
            if self._rounds_broken[bus] > _MOST_ROUNDS_BROKEN:
                self._short.setdefault(bus, 1.0 if grid.vm_pu[bus] < grid.lowest_pu[bus] else -1.0)
        q_mvar, agreed = (self._holding if relief.is_bought else self._pushing)(market).clear()

        # A shortage counts once the power flow of the best effort has confirmed it.
        short_pu = grid.short_pu(q_mvar) * (market.bus_areas > 0)
        suspects = set(np.flatnonzero(short_pu).tolist()) - self._short.keys()
        confirmed = suspects & self._suspects & set(reading.broken)
        unkept = relief.unkept(reading, market.loadings[0], q_mvar - grid.at_mvar)
        if not self._joint and (confirmed or unkept):
            # What the areas cannot keep apart, they may together.
            self._joint, self._suspects = True, set()
            market = replace(market, joint=True)
            q_mvar, agreed = market.clear()[0], False
        else:
            self._short |= {bus: float(np.sign(short_pu[bus])) for bus in sorted(confirmed)}
            self._suspects = suspects
            relief.short |= unkept

        unsolved = set(reading.broken) - self._short.keys()
        agreed &= known == self._short.keys() and not any(reading.areas[bus] for bus in unsolved)
        agreed &= known_branches == relief.short and relief.short.issuperset(reading.overloaded)
        setpoints, ordered_mvar = self._setpoints(market, reading, q_mvar), q_mvar
        if last and agreed:
            moves_mvar = np.abs([last.ordered_mvar, grid.at_mvar] - q_mvar)
            if moves_mvar.max(initial=0) <= self._settings.tolerance_mvar:
                setpoints, ordered_mvar = last.setpoints, last.ordered_mvar
        missed_mvar = np.abs(q_mvar - grid.at_mvar)
        missed_mvar *= missed_mvar > CONFIRMING_TOLERANCES * self._settings.tolerance_mvar
        missed_mvar += last.missed_mvar if last else 0.0
        assert reading.model
        aims_percent = np.array([end.aim_percent for end in reading.model.ends])
        self._last = Auctioned(
            market,
            q_mvar,
            agreed,
            sorted(self._short),
            bool(relief.short),
            setpoints,
            ordered_mvar,
            missed_mvar,
            replace(market.loadings[0], ceiling_percent=aims_percent),
        )
        return self._last

    def _market(self, reading: VoltageReading, p_mw: Floats) -> VarMarket:
        assert reading.model
        units, areas = reading.units, np.array(reading.areas)
        running = np.array([unit.running for unit in units], dtype=bool)
        at_mvar = np.array([unit.q_mvar for unit in units])
        offers = VarOffers(
            np.array([unit.q_min_mvar for unit in units]),
            np.array([unit.q_max_mvar for unit in units]),
            *reactive_bands_mvar(p_mw, self._rating_mva, self._settings.power_factor),
            self._per_mvarh,
            self._per_mvar2h,
            self._last.market.offers.usual_mvar if self._last else at_mvar,
        )
        grid = LinearVoltages(
            np.array(reading.vm_pu),
            at_mvar,
            np.array(reading.model.vm_pu_per_mvar),
            np.array(reading.model.lowest_pu),
            np.array(reading.model.highest_pu),
            np.array([unit.bus for unit in units]),
        )
        unit_areas = areas[grid.unit_buses] * running
        loadings = self._relief.loadings(reading, float(self._per_mvarh.max()))
        return VarMarket(
            offers, grid, unit_areas, areas, self._joint, self._damping.weight, loadings
        )

    def _is_over(self, grid: LinearVoltages) -> bool:
        """Whether a new dispatch has ended the shortage."""
        room_pu = np.minimum(grid.vm_pu - grid.lowest_pu, grid.highest_pu - grid.vm_pu)
        return bool(self._short) and bool(room_pu[list(self._short)].min() > _WELL_INSIDE_PU)

    def _pushing(self, market: VarMarket) -> VarMarket:
        """Units go on doing all they can for a short bus, or they would lean on shed load."""
        shift_pu = np.zeros(len(market.bus_areas))
        shift_pu[list(self._short)] = _OUT_OF_REACH_PU * np.array(list(self._short.values()))
        grid = market.grid
        lowest_pu = np.where(shift_pu < 0, 0.0, grid.lowest_pu + shift_pu)
        highest_pu = np.where(shift_pu > 0, 2.0, grid.highest_pu + shift_pu)
        return replace(market, grid=replace(grid, lowest_pu=lowest_pu, highest_pu=highest_pu))

    def _holding(self, market: VarMarket) -> VarMarket:
        """Units move only as far as they must for the buses that are not short."""
        grid, free = market.grid, 0 * market.offers.per_mvarh
        offers = replace(market.offers, per_mvarh=free, per_mvar2h=free, usual_mvar=grid.at_mvar)
        is_short = np.isin(np.arange(len(grid.vm_pu)), list(self._short))
        grid = replace(
            grid,
            lowest_pu=np.where(is_short, 0.0, grid.lowest_pu),
            highest_pu=np.where(is_short, 2.0, grid.highest_pu),
        )
        return replace(market, offers=offers, grid=grid, damping=1.0, loadings=())

    @staticmethod
    def _setpoints(
        market: VarMarket, reading: VoltageReading, q_mvar: Floats
    ) -> list[UnitSetpoint]:
        """Awards go out as voltages to hold, which stand up better to a change of dispatch."""
        grid, offers = market.grid, market.offers
        vm_pu = grid.at(q_mvar).clip(grid.lowest_pu, grid.highest_pu)
        room_mvar = np.minimum(q_mvar - offers.q_min_mvar, offers.q_max_mvar - q_mvar)
        setpoints, held = [], set()
        for at, unit in enumerate(reading.units):
            # Units on one node have the same slopes, and only one of them need hold it.
            node = grid.per_mvar[:, at].round(15).tobytes()
            holds = room_mvar[at] > _AT_LIMIT_MVAR and node not in held
            held |= {node} if holds else set()
            setpoints.append(
                UnitSetpoint(vm_pu=vm_pu[unit.bus], q_mvar=None if holds else q_mvar[at])
            )
        return setpoints
