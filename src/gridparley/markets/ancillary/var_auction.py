"""The auction of reactive power, on a linear model of the voltages. Arrays are by unit or bus."""

from dataclasses import dataclass, replace

import numpy as np

from gridparley.arrays import Bools, Floats, Ints
from gridparley.markets.ancillary.loadings import LinearLoadings
from gridparley.solver import QuadraticProgram

# In the programme's scaled units. The curvature keeps unpaid units where they would be anyway.
_TIE_CURVATURE = 1e-3
_UNDER_PENALTY = 1e3
# Shedding load can cure what is left of an undervoltage, so that is the side to give way on.
_OVER_PENALTY = 3e4
_NEGLIGIBLE_PU = 1e-7
_NEGLIGIBLE_MVAR = 1e-4
_NEGLIGIBLE_PERCENT = 0.01
# In the test for pivotal units: far above the tie curvature, and far below the voltages' penalties.
_OVERLOAD_PER_PERCENT = 10.0
_MOST_SWEEPS = 8


@dataclass(frozen=True)
class VarOffers:
    """An hour costs `per_mvarh (|Q| - unpaid)+ + per_mvar2h ((|Q| - rated)+)^2`."""

    q_min_mvar: Floats
    q_max_mvar: Floats
    unpaid_mvar: Floats
    rated_mvar: Floats
    """Beyond this, the unit's rating would cost it active power."""
    per_mvarh: Floats
    per_mvar2h: Floats
    usual_mvar: Floats
    """Of equally cheap outcomes, the nearest to this is taken."""

    def sold_mvar(self, q_mvar: Floats) -> Floats:
        beyond = np.abs(q_mvar) - self.unpaid_mvar
        return np.where(beyond > _NEGLIGIBLE_MVAR, beyond, 0.0)

    def cost_per_h(self, q_mvar: Floats) -> Floats:
        return self.per_mvarh * self.sold_mvar(q_mvar) + self.per_mvar2h * self._over(q_mvar) ** 2

    def marginal_per_mvarh(self, q_mvar: Floats) -> Floats:
        marginal = self.per_mvarh + 2 * self.per_mvar2h * self._over(q_mvar)
        return marginal * (self.sold_mvar(q_mvar) > 0)

    def _over(self, q_mvar: Floats) -> Floats:
        return np.maximum(np.abs(q_mvar) - self.rated_mvar, 0)


def reactive_bands_mvar(
    p_mw: Floats, rating_mva: Floats, power_factor: float
) -> tuple[Floats, Floats]:
    """What a unit owes unpaid, and what its rating leaves it, which is never less."""
    unpaid_mvar = np.abs(p_mw) * np.tan(np.arccos(power_factor))
    return unpaid_mvar, np.maximum(np.sqrt(np.maximum(rating_mva**2 - p_mw**2, 0)), unpaid_mvar)


@dataclass(frozen=True)
class LinearVoltages:
    """Around a solved power flow, in which the units made `at_mvar`."""

    vm_pu: Floats
    at_mvar: Floats
    per_mvar: Floats
    lowest_pu: Floats
    highest_pu: Floats
    unit_buses: Ints

    def at(self, q_mvar: Floats) -> Floats:
        return self.vm_pu + self.per_mvar @ (q_mvar - self.at_mvar)

    def short_pu(self, q_mvar: Floats) -> Floats:
        """How far each voltage has yet to rise."""
        vm_pu = self.at(q_mvar)
        short_pu = vm_pu.clip(self.lowest_pu, self.highest_pu) - vm_pu
        return np.where(np.abs(short_pu) > _NEGLIGIBLE_PU, short_pu, 0.0)


@dataclass(frozen=True)
class VarMarket:
    """Area 0 holds the buses that no unit answers for, and the units that are not running."""

    offers: VarOffers
    grid: LinearVoltages
    unit_areas: Ints
    bus_areas: Ints
    joint: bool = False
    """Whether the areas clear as one, each still with a price of its own."""
    damping: float = 0.0
    loadings: tuple[LinearLoadings, ...] = ()
    """For moves from the power flow's Mvar. Every area's auction heeds every branch."""

    def clear(self) -> tuple[Floats, bool]:
        """Each unit's reactive power, and whether the areas' auctions agree with one another.

        They clear in turn, each taking the others' awards as given. Where a band cannot be kept,
        the awards come as near to it as they can.
        """
        q_mvar = self.grid.at_mvar
        areas = np.unique(self.unit_areas[self.unit_areas > 0])[: 1 if self.joint else None]
        worths = [self._cheapest(self.offers, area, q_mvar)[1] for area in areas]
        moved_mvar = 0 * q_mvar
        for _ in range(_MOST_SWEEPS):
            before_mvar = q_mvar
            for area, worth in zip(areas, worths, strict=True):
                q_mvar = self._cheapest(self.offers, area, q_mvar, worth)[0]
            if len(areas) < 2 or np.abs(q_mvar - before_mvar).max() < _NEGLIGIBLE_MVAR:
                return q_mvar, True
            # Areas that undo their last moves meet halfway.
            if moved_mvar @ (q_mvar - before_mvar) < 0:
                q_mvar = (q_mvar + before_mvar) / 2
            moved_mvar = q_mvar - before_mvar
        limited_mvar = q_mvar.clip(self.offers.q_min_mvar, self.offers.q_max_mvar)
        return np.where(self.unit_areas > 0, limited_mvar, q_mvar), False

    def prices_per_mvarh(self, q_mvar: Floats) -> Floats:
        """By area: the dearest accepted offer."""
        prices = np.zeros(self.bus_areas.max() + 1)
        np.maximum.at(prices, self.unit_areas, self.offers.marginal_per_mvarh(q_mvar))
        return prices

    def pivotal(self, q_mvar: Floats) -> Bools:
        """The sellers without whose sale a voltage or a loading would be missed, or by more."""
        voltages_only = replace(self, loadings=())
        offers, found = self.offers, np.zeros(len(q_mvar), dtype=bool)
        for unit in np.flatnonzero(offers.sold_mvar(q_mvar)):
            area, most_mvar = self.unit_areas[unit], np.full(len(q_mvar), np.inf)
            most_mvar[unit] = offers.unpaid_mvar[unit]
            lowest, highest = np.clip([-most_mvar, most_mvar], offers.q_min_mvar, offers.q_max_mvar)
            withheld = replace(offers, q_min_mvar=lowest, q_max_mvar=highest)
            now, without = (
                np.abs(self.grid.short_pu(each)[self._among(self.bus_areas, area)]).sum()
                for each in (q_mvar, voltages_only._cheapest(withheld, area, q_mvar)[0])
            )
            misses_voltages = without > now + 10 * _NEGLIGIBLE_PU
            found[unit] = misses_voltages or self._must_overload(withheld, area, q_mvar)
        return found

    def _must_overload(self, offers: VarOffers, area: int, q_mvar: Floats) -> bool:
        """Whether these offers, at any price, match the awards' voltages only by more overload."""
        if not any(len(each.branch) for each in self.loadings):
            return False
        grid, free, vm_pu = self.grid, 0 * offers.per_mvarh, self.grid.at(q_mvar)
        market = replace(
            self,
            grid=replace(
                grid,
                lowest_pu=np.minimum(grid.lowest_pu, vm_pu),
                highest_pu=np.maximum(grid.highest_pu, vm_pu),
            ),
            loadings=tuple(
                replace(each, cost_per_percent=np.full(len(each.branch), _OVERLOAD_PER_PERCENT))
                for each in self.loadings
            ),
        )
        offers = replace(offers, per_mvarh=free, per_mvar2h=free, usual_mvar=q_mvar)
        now, without = (
            sum(each.total_excess_percent(mvar - grid.at_mvar) for each in self.loadings)
            for mvar in (q_mvar, market._cheapest(offers, area, q_mvar)[0])
        )
        return without > now + _NEGLIGIBLE_PERCENT

    def _responses(self, own: Bools, q_mvar: Floats) -> Floats:
        """[unit, own unit]: the Mvar that each unit adds for one more from an auction's own.

        The others keep their awards. Where the network is unstable so, and more reactive power
        would seem to lower a voltage, those inside their range keep their voltages instead.
        """
        offers, running, responses = self.offers, self.unit_areas > 0, np.eye(len(own))[:, own]
        slopes = self.grid.per_mvar[self.grid.unit_buses]
        room_mvar = np.minimum(q_mvar - offers.q_min_mvar, offers.q_max_mvar - q_mvar)
        holding = running & ~own & (room_mvar > _NEGLIGIBLE_MVAR)
        if holding.any() and np.linalg.eigvals(slopes[np.ix_(running, running)]).real.min() < -1e-9:
            among = slopes[np.ix_(holding, holding)]
            responses[holding] = -np.linalg.pinv(among) @ slopes[np.ix_(holding, own)]
        return responses

    def _among(self, areas: Ints, area: int) -> Bools:
        return areas > 0 if self.joint else areas == area

    def _cheapest(
        self, offers: VarOffers, area: int, q_mvar: Floats, worth: float | None = None
    ) -> tuple[Floats, float]:
        """Return what `_cheapest_under` does, taking in each branch once the awards overload it."""
        heeded = [np.zeros(len(each.branch), dtype=bool) for each in self.loadings]
        while True:
            loadings = [each.only(ends) for each, ends in zip(self.loadings, heeded, strict=True)]
            found = self._cheapest_under(offers, area, q_mvar, worth, loadings)
            moves_mvar = found[0] - self.grid.at_mvar
            more = [
                np.isin(each.branch, each.branch[each.excess_percent(moves_mvar) > 0]) & ~ends
                for each, ends in zip(self.loadings, heeded, strict=True)
            ]
            if not any(each.any() for each in more):
                return found
            heeded = [old | new for old, new in zip(heeded, more, strict=True)]

    def _cheapest_under(
        self,
        offers: VarOffers,
        area: int,
        q_mvar: Floats,
        worth: float | None,
        loadings: list[LinearLoadings],
    ) -> tuple[Floats, float]:
        """`q_mvar`, with the area's units moved to the cheapest point that keeps its band.

        Also what a Mvar is worth to the band there. Given that, moves away from the power flow
        bear the reactive losses that they add. This shifts no point of rest, but stops overshoot.
        """
        grid, own = self.grid, self._among(self.unit_areas, area)
        count, responses = int(own.sum()), self._responses(own, q_mvar)
        per_mvar, others_mvar = grid.per_mvar @ responses, q_mvar - responses @ q_mvar[own]
        ones, unbounded = np.ones(count), np.full(count, np.inf)
        base_mvar = max(float(offers.rated_mvar[own].mean()), 1.0)
        per_mvarh, per_mvar2h = offers.per_mvarh[own], 2 * offers.per_mvar2h[own] * base_mvar
        base_price = float((per_mvarh + per_mvar2h).max()) or 1.0

        program = QuadraticProgram("VAR auction")
        made = program.variables(
            -_TIE_CURVATURE * offers.usual_mvar[own] / base_mvar,
            _TIE_CURVATURE * ones,
            offers.q_max_mvar[own] / base_mvar,
            offers.q_min_mvar[own] / base_mvar,
        )
        if worth is not None:
            among_units = per_mvar[grid.unit_buses[own]] * base_mvar
            sizes, shapes = np.linalg.eigh(among_units + among_units.T)
            bend = worth * (shapes * np.abs(sizes)) @ shapes.T + self.damping * np.eye(count)
            free = (offers.q_min_mvar < offers.q_max_mvar)[own]
            around = grid.at_mvar[own][free] / base_mvar
            program.add_curvature(made[free], bend[np.ix_(free, free)], around)
        for from_mvar, cost, curvature in (
            (offers.unpaid_mvar, per_mvarh, 0 * ones),
            (offers.rated_mvar, 0 * ones, per_mvar2h),
        ):
            beyond = program.variables(cost / base_price, curvature / base_price, unbounded)
            for way in (1, -1):
                rows = program.rows(from_mvar[own] / base_mvar)
                program.add(rows, made, way * ones)
                program.add(rows, beyond, -ones)

        # Each row is scaled to reactive power at the unit that affects it most.
        reach = np.abs(per_mvar).max(axis=1)
        buses = self._among(self.bus_areas, area) & (reach > 1e-12)
        idle_pu, bands = grid.at(others_mvar), []
        slopes = per_mvar[buses] / reach[buses, None]
        for way, bound_pu, penalty in (
            (-1, grid.lowest_pu, _UNDER_PENALTY),
            (1, grid.highest_pu, _OVER_PENALTY),
        ):
            rows = program.rows(way * (bound_pu - idle_pu)[buses] / reach[buses] / base_mvar)
            program.add(rows, made, way * slopes)
            bands.append(rows)
            short = program.variables(np.full(len(rows), penalty), upper=np.full(len(rows), np.inf))
            program.add(rows, short, -np.ones(len(rows)))
        for each in loadings:
            own_terms = each.in_terms_of(others_mvar - grid.at_mvar, responses * base_mvar)
            own_terms.add_to(program, made, base_price * base_mvar)
        values, duals = program.minimise("highs")
        awarded_mvar = others_mvar + responses @ values[made] * base_mvar
        return awarded_mvar, float(np.abs((duals[bands[0]] - duals[bands[1]]) @ slopes).mean())
