"""The risk-averse bid and dispatch of any coalition, as one linear programme.

Every bound is a sum over the coalition's members. So the reduced costs of one coalition put a floor
under the cost of all the others, and the game has a core.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from gridparley.arrays import Floats, Ints
from gridparley.markets.program import proven, warm_or_cold
from gridparley.markets.unmet import HOPELESS
from gridparley.markets.vpp.model import DEMAND, Size, bidding_model, cut, limited, weighted
from gridparley.markets.vpp.outlook import SHORT_SHARE, Outlook
from gridparley.markets.vpp.terms import Access, Anchor, Terms, own_ranges
from gridparley.solver import MixedProgram

_TIME_LIMIT_S = 300.0
_COST_GAIN = 100.0
"""Makes up for the probabilities, which would shrink costs toward the solver's tolerance."""
_TILT = 3e-5
_POOLED = ("purchase", "bid", "rights")
_DISTRESS = ("shed", "short", "overdraw", "excess")


@dataclass(frozen=True)
class Outcome:
    cost: float
    """Risk-weighted, and net of utility. What only settles ties is left out."""
    floor: Floats
    distress: float
    """The part of the cost, outside its CVaR term, for lost load and for excess on limits."""
    scenario_costs: Floats
    kw: dict[str, Floats] = field(repr=False)
    """The model's variables, by name."""
    margins: dict[str, Floats] = field(repr=False)
    """Their reduced costs."""

    @property
    def demand_kw(self) -> Floats:
        kw = self.kw
        return np.asarray(kw["inflexible"] + kw["blocks"].sum(axis=2) - kw["reduced"] - kw["shed"])


class JointBid:
    """`merge` pools members whose flexible loads are alike, which hides their own dispatch."""

    def __init__(
        self,
        terms: Terms,
        outlook: Outlook,
        access: Access | None = None,
        anchor: Anchor | None = None,
        merge: bool = False,
    ) -> None:
        self._terms, self._outlook, members = terms, outlook, terms.members
        access = access if access and len(access.limits) else None
        merge = merge and not access and not anchor
        self._group = self._alike() if merge else np.arange(len(members.names))
        size = Size(
            max(terms.most_slots, len(outlook.hours)),
            len(outlook.probabilities),
            len(members.blocks_kw),
            int(self._group.max()) + 1,
            members.has_ramps,
        )
        unused = ["moving"] * (not anchor) + ["acting"] * (outlook.bid_kw is None)
        model = cut(bidding_model(size), len(outlook.hours), unused)
        if access:
            model = limited(model, access.limits)

        # The solver sees powers and prices near 1, whatever the size of the members.
        usual_kw = (outlook.load_kw + outlook.renewable_kw).mean() + members.blocks_kw.mean()
        self._unit_kw, self._unit_price = float(usual_kw) or 1.0, terms.usual_per_kwh(outlook)
        self._prices = self._scenario_prices()
        self._model = weighted(
            model,
            {
                "risk": {name: each / self._unit_price for name, each in self._prices.items()},
                "energy": {"blocks": outlook.hours[:, None, None, None]},
                "moving": {name: _chance(outlook, name) for name in (*DEMAND, "output")},
            },
        )
        self._program, self._is_warm = MixedProgram(self._model), False
        self._set_costs(access, anchor)
        self._set_bounds(access, anchor)

    def break_ties(self) -> None:
        """Tiny, uneven costs choose among like members, which the solver's path otherwise would."""
        outlook, random = self._outlook, np.random.default_rng(0)
        hours = outlook.hours[:, None, None] * outlook.probabilities[:, None]
        tilts = random.random((4, len(hours), 1, self._group.max() + 1)) * hours
        by_name = dict(zip(("reduced", "shed", "output"), tilts[1:], strict=True))
        by_name["blocks"] = tilts[0][:, :, None]
        self._nudges += _TILT * self._unit_price * self._model.vector(by_name, 0.0)

    def solve(self, inside: Floats | None = None) -> Outcome:
        """`inside` is 1 for each member of the coalition and 0 for the rest; by default all are."""
        inside = np.ones(len(self._group)) if inside is None else inside
        lower, upper = (
            self._named((each @ inside + fixed) / self._unit_kw) for each, fixed in self._bounds
        )
        unit_cost = self._unit_price / _COST_GAIN
        cost = self._named((self._cost + self._nudges) / unit_cost)
        minimise = partial(self._program.minimise, cost, lower, upper, time_limit_s=_TIME_LIMIT_S)
        found = proven(warm_or_cold(minimise, self._is_warm), "the joint bid")
        self._is_warm = True

        values = self._model.vector(found.values, 0.0) * self._unit_kw
        margins = self._model.vector(found.reduced_costs, 0.0) * unit_cost
        (lowest, _), (highest, _) = self._bounds
        kw, spent = self._named(values), self._named(self._cost * values)
        return Outcome(
            cost=float(self._cost @ values),
            floor=np.maximum(margins, 0) @ lowest + np.minimum(margins, 0) @ highest,
            distress=sum(float(spent[name].sum()) for name in _DISTRESS if name in spent),
            scenario_costs=sum(
                (_sum_by_scenario(price * kw[name], name) for name, price in self._prices.items()),
                np.zeros(len(self._outlook.probabilities)),
            ),
            kw=kw,
            margins=self._named(margins),
        )

    def _named(self, vector: Floats) -> dict[str, Floats]:
        return {name: vector[at] for name, at in self._model.columns.items()}

    def _alike(self) -> Ints:
        members, outlook = self._terms.members, self._outlook
        traits = np.vstack(
            [
                *(members.blocks_kw, members.utility_per_kwh, members.min_kw),
                *(members.ramp_up_kw_per_h, members.ramp_down_kw_per_h),
                *(members.reduction_cost_per_kwh, outlook.utility_factor),
                *(outlook.needed_kwh, outlook.before_kw),
            ]
        )
        return np.unique(np.nan_to_num(traits, nan=-1), axis=1, return_inverse=True)[1].ravel()

    def _scenario_prices(self) -> dict[str, Floats]:
        """What one of each variable costs in its own scenario."""
        members, outlook, lost = self._terms.members, self._outlook, self._terms.lost_load_per_kwh
        hours, first = outlook.hours[:, None], np.unique(self._group, return_index=True)[1]
        penalty = self._terms.options.deviation_penalty_per_kwh
        premium = outlook.real_time_per_kwh - outlook.day_ahead_per_kwh
        utility = (hours * outlook.utility_factor)[:, None, None] * members.utility_per_kwh
        return {
            "purchase": hours * outlook.day_ahead_per_kwh,
            "overdraw": hours * HOPELESS * lost,
            "over": hours * (penalty + premium),
            "under": hours * (penalty - premium),
            "blocks": -utility[..., first],
            "reduced": (hours * members.reduction_cost_per_kwh)[:, None, first],
            "shed": hours[:, None] * lost,
            "short": np.array(SHORT_SHARE * lost),
        }

    def _set_costs(self, access: Access | None, anchor: Anchor | None) -> None:
        model, options = self._model, self._terms.options
        chance, hours = self._outlook.probabilities, self._outlook.hours
        cost: dict[str, ArrayLike] = {
            name: (1 - options.risk_weight) * price * _chance(self._outlook, name)
            for name, price in self._prices.items()
        }
        # The risk rows count money in units of a typical price.
        cost["threshold"] = weight = options.risk_weight * self._unit_price
        cost["tail"] = weight * chance / (1 - options.risk_confidence)
        if access:
            cost["excess"] = access.excess_per_kwh * np.outer(hours[access.limits.slot], chance)
        moving = anchor.per_kwh * hours[:, None] * ~np.isnan(anchor.kw) if anchor else 0.0
        self._cost = model.vector(cost, 0.0)
        self._nudges = model.vector({"up": moving, "down": moving}, 0.0)

    def _set_bounds(self, access: Access | None, anchor: Anchor | None) -> None:
        """Each of the two is a matrix by column and member, and a part that belongs to none."""
        ranges = own_ranges(self._terms, self._outlook, access)
        fixed: dict[str, tuple[ArrayLike, ArrayLike]] = dict.fromkeys(ranges, (0.0, 0.0))
        fixed["threshold"] = -np.inf, np.inf
        fixed["anchor"] = (np.nan_to_num(anchor.kw) if anchor else 0.0,) * 2
        if (bid_kw := self._outlook.bid_kw) is not None:
            fixed["bid"] = bid_kw, bid_kw
            del ranges["bid"]
        model, everyone = self._model, np.arange(len(self._group))
        self._bounds: list[tuple[Floats, Floats]] = []
        for side, default in enumerate((0.0, np.inf)):
            matrix = np.zeros((len(self._cost), len(everyone)))
            for name, sides in ranges.items():
                at = model.columns[name]
                matrix[at[..., None] if name in _POOLED else at[..., self._group], everyone] = (
                    sides[side]
                )
            rest = model.vector({name: sides[side] for name, sides in fixed.items()}, default)
            self._bounds.append((matrix, rest))


def _chance(outlook: Outlook, name: str) -> Floats:
    """The scenarios' probabilities, shaped to broadcast over a variable."""
    later_axes = 2 if name == "blocks" else int(name in (*DEMAND, "output", "short"))
    return outlook.probabilities.reshape(-1, *[1] * later_axes)


def _sum_by_scenario(values: Floats, name: str) -> Floats:
    first = values if name == "short" else values.swapaxes(0, 1)
    return np.asarray(first.reshape(len(first), -1).sum(axis=1))
