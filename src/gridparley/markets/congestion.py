"""Turns the grid's linear limits into a charge at each bus.

Every home settles where its net marginal cost equals its charge. Those points minimise a convex
QP with the limits as rows, so the QP's duals are the charges.
"""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.devices.curves import Curves
from gridparley.markets.book import Book
from gridparley.markets.damping import Damping
from gridparley.markets.limit_rows import row_scales
from gridparley.markets.mechanism import GridFeedback
from gridparley.markets.multipliers import settle_multipliers
from gridparley.markets.unmet import HOPELESS, UnmetLimits
from gridparley.solver import QuadraticProgram

# The price of shedding rises by this share over a home's load, which spreads it among equals.
_SHED_BAND = 0.1
# In the QP's scaled units.
_NEGLIGIBLE = 1e-7
_FORESIGHT = 1e-4


@dataclass(frozen=True)
class Relief:
    charge: Floats
    shed_kw: Floats
    net_kw: Floats
    """Each home's injection according to the QP."""
    energy_price: float
    """With a balance: the price at the substation, which `charge` leaves out."""
    unmet: frozenset[int]


def net_marginal_cost(book: Book, purchase_price: Floats | float, exports: Curves) -> Curves:
    """A home's whole curve, less what it pays when buying. `exports` is already net of revenue."""
    return Curves(
        # A home that cannot cover its own load ends below zero, and has nothing beyond that.
        np.hstack([book.demand.kw, book.demand.kw[:, -1:] + exports.kw]),
        np.hstack([book.demand.price - purchase_price, exports.price]),
    )


class LimitPricer:
    """Lives for one interval. Call `listen` once a round, `price` as needed, then `accept`."""

    def __init__(self, book: Book) -> None:
        self._book = book
        offers = book.offers
        range_kw = offers.utmost_kw - offers.lowest_kw + offers.renewable_kw + offers.load_kw
        self._base_kw = max(float(book.count @ range_kw) / len(book.count), 1e-3)
        self._accepted: Relief | None = None
        self._unmet = UnmetLimits()
        self._mismatch_kw = np.zeros(len(book.count))
        self._damping = Damping()
        self._multipliers: dict[int, float] = {}
        """The latest, by limit, as a charge at the bus that affects it most."""

    def listen(self, book: Book, grid: GridFeedback) -> None:
        self._book = book
        # The QP only approximates polynomial costs and extremum seekers. Carrying over its last
        # error makes the limits hold for what the homes really do.
        if self._accepted:
            self._mismatch_kw = grid.at_kw - self._book.count * self._accepted.net_kw
        self._damping.observe(grid.at_kw)

    def accept(self, relief: Relief) -> None:
        self._accepted = relief
        self._unmet.count(relief)

    def foresaw(self, relief: Relief, net_kw: Floats) -> bool:
        """Whether the homes did what the QP counted on."""
        error_kw = self._book.count * (net_kw - relief.net_kw) - self._mismatch_kw
        return bool(np.abs(error_kw).max() <= _FORESIGHT * self._base_kw)

    def price(self, costs: Curves, grid: GridFeedback | None, balance: bool = False) -> Relief:
        """With `balance`, homes trade with each other and the utility, and losses count."""

        def attempt(unmet: frozenset[int]) -> Relief:
            is_plain = not (balance or unmet or self._damping.weight) and self._multipliers
            found = self._follow(costs, grid) if grid and is_plain else None
            return found or self._solve(costs, grid, balance, unmet)

        return self._unmet.solve(attempt)

    def _follow(self, costs: Curves, grid: GridFeedback) -> Relief | None:
        """The QP's solution, from the last multipliers, if no load is shed and all limits hold."""
        book, scale = self._book, row_scales(grid.per_kw)
        rows = grid.per_kw * scale[:, None]
        room = np.where(scale > 0, self._room_kw(grid) + rows @ (grid.at_kw - self._mismatch_kw), 1)
        start = np.array([self._multipliers.get(limit, 0.0) for limit in grid.limit_ids])
        found = settle_multipliers(costs, book.count, rows, room, start, 1e-10 * self._base_kw)
        if found is None:
            return None
        multipliers, net_kw = found
        charge = -multipliers @ rows
        by_shedding = charge - (multipliers * scale) @ grid.per_kvar * book.kvar_per_kw
        if max(by_shedding.max(), multipliers.max() / HOPELESS) >= book.value_of_lost_load:
            return None
        self._multipliers = dict(zip(grid.limit_ids, multipliers.tolist(), strict=True))
        return Relief(self._rounded(charge), 0 * net_kw, net_kw, 0.0, frozenset())

    def _rounded(self, charge: Floats) -> Floats:
        return np.where(np.abs(charge) > _NEGLIGIBLE * self._book.price_level, charge, 0.0)

    def _room_kw(self, grid: GridFeedback) -> Floats:
        most_kw = 1e3 * len(self._book.count) * self._base_kw
        room = grid.room - grid.per_kvar @ self._unshed_kvar(grid)
        return np.clip(room * row_scales(grid.per_kw), -most_kw, most_kw)

    def _solve(
        self, costs: Curves, grid: GridFeedback | None, balance: bool, unmet: frozenset[int]
    ) -> Relief:
        book, base_kw, level = self._book, self._base_kw, self._book.price_level
        homes, ones = len(book.count), np.ones(len(book.count))
        program = QuadraticProgram("charges under the grid's limits")
        at_kw = grid.at_kw if grid else 0 * ones

        # Variables are group totals over base_kw, and costs are over the price level.
        sizes = np.diff(costs.kw) * book.count[:, None] / base_kw
        owner, piece = np.nonzero(sizes > 1e-10)
        size = sizes[owner, piece]
        rise = np.diff(costs.price)[owner, piece]
        taken = program.variables(costs.price[owner, piece] / level, rise / level / size, size)
        shedder = (
            np.flatnonzero(book.offers.load_kw > 1e-9) if grid and grid.limit_ids else owner[:0]
        )
        load = (book.count * book.offers.load_kw)[shedder] / base_kw
        lost = book.value_of_lost_load / level
        shed = program.variables(lost + 0 * load, _SHED_BAND * lost / load, load)
        change = program.variables(0 * ones, self._damping.weight * ones)
        if balance and grid and grid.losses:
            # The losses' curvature moves no fixed point, but without it the rounds overshoot.
            price = self._accepted.energy_price if self._accepted else book.tariff
            program.add_curvature(change, grid.losses.curvature * base_kw * max(price, 0) / level)

        lowest_kw = book.count * costs.kw[:, 0] + self._mismatch_kw
        links = program.rows((lowest_kw - at_kw) / base_kw, equal=True)
        program.add(links, change, ones)
        program.add(links[owner], taken, -np.ones(len(taken)))
        program.add(links[shedder], shed, -np.ones(len(shed)))

        columns = _Columns(change, shed, shedder)
        limits, excess = (
            self._add_limits(program, columns, grid, unmet) if grid else (owner[:0],) * 2
        )
        balance_row = self._add_balance(program, columns, grid) if balance else None
        solution, duals = program.minimise()

        shed_kw = np.zeros(homes)
        shed_kw[shedder] = np.where(
            solution[shed] > _NEGLIGIBLE, np.minimum(solution[shed], load), 0
        )
        shed_kw *= base_kw / book.count
        energy_price = 0.0 if balance_row is None else -float(duals[balance_row]) * level
        charge = duals[links] * level - energy_price
        newly_unmet = np.flatnonzero(solution[excess] > _NEGLIGIBLE)
        if grid:
            multipliers = self._rounded(duals[limits] * level).tolist()
            self._multipliers = dict(zip(grid.limit_ids, multipliers, strict=True))
        return Relief(
            charge=self._rounded(charge),
            shed_kw=shed_kw,
            net_kw=(solution[change] * base_kw + at_kw - self._mismatch_kw) / book.count,
            energy_price=energy_price,
            unmet=unmet | {grid.limit_ids[row] for row in newly_unmet if grid},
        )

    def _unshed_kvar(self, grid: GridFeedback) -> Floats:
        """The change in reactive injection from the last point to one with no load shed."""
        book = self._book
        return -book.count * book.offers.load_kw * book.kvar_per_kw - grid.at_kvar

    def _add_limits(
        self,
        program: QuadraticProgram,
        columns: "_Columns",
        grid: GridFeedback,
        unmet: frozenset[int],
    ) -> tuple[Ints, Ints]:
        """Returns the rows, and the columns by which they are exceeded."""
        book, scale = self._book, row_scales(grid.per_kw)
        rows = program.rows(np.where(scale > 0, self._room_kw(grid) / self._base_kw, 1.0))
        program.add(rows, columns.change, grid.per_kw * scale[:, None])
        by_shedding = (grid.per_kvar * scale[:, None] * book.kvar_per_kw)[:, columns.shedder]
        program.add(rows, columns.shed, by_shedding)
        is_unmet = np.array([limit in unmet for limit in grid.limit_ids], bool)
        penalty = np.where(
            is_unmet,
            book.fallback_charge / max((is_unmet & (scale > 0)).sum(), 1),
            HOPELESS * book.value_of_lost_load,
        )
        excess = program.variables(penalty / book.price_level, upper=np.full(len(rows), np.inf))
        program.add(rows, excess, -np.ones(len(rows)))
        return rows, excess

    def _add_balance(
        self, program: QuadraticProgram, columns: "_Columns", grid: GridFeedback | None
    ) -> int:
        """Imports less exports equal the homes' net demand plus the losses that they add."""
        book, level = self._book, self._book.price_level
        needed_kw, delivered = -grid.at_kw.sum() if grid else 0.0, np.ones(len(book.count))
        by_shedding = np.zeros(len(columns.shed))
        if grid and (losses := grid.losses):
            needed_kw += losses.added_kw + losses.per_kvar @ self._unshed_kvar(grid)
            delivered -= losses.per_kw
            by_shedding -= (losses.per_kvar * book.kvar_per_kw)[columns.shedder]
        row = program.rows(np.array([needed_kw / self._base_kw]), equal=True)
        most = 10 * (
            len(book.count)
            + book.count @ (book.offers.load_kw + book.offers.renewable_kw) / self._base_kw
        )
        trade = program.variables(
            np.array([book.tariff, -book.feed_in]) / level, upper=np.full(2, most)
        )
        program.add(row, trade, np.array([[1.0, -1.0]]))
        program.add(row, columns.change, delivered[None, :])
        program.add(row, columns.shed, by_shedding[None, :])
        return int(row[0])


@dataclass(frozen=True)
class _Columns:
    change: Ints
    shed: Ints
    shedder: Ints
    """The home of each `shed` column."""
