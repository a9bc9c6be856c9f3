"""Solves one window for all the microgrids together."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gridparley.arrays import Floats
from gridparley.devices.microgrid import Outlook
from gridparley.errors import SolverError
from gridparley.markets.bargaining.distributed import Memory, deliberate, graph_of
from gridparley.markets.bargaining.newton import Ascent
from gridparley.markets.bargaining.options import BargainingOptions
from gridparley.markets.bargaining.problem import Named, Problem, Stake, advanced
from gridparley.markets.damping import Damping
from gridparley.markets.microgrids.grid_limits import GridLimits
from gridparley.markets.microgrids.model import (
    POOL,
    MicrogridModel,
    Rules,
    add_export,
    add_shared_limit,
    roles_of,
)
from gridparley.markets.microgrids.objectives import Goals
from gridparley.markets.microgrids.relaxation import relax, with_slacks_fixed, without_dust
from gridparley.markets.microgrids.window import Bargain, Stakes, Window
from gridparley.markets.unmet import UnmetLimits
from gridparley.scenario.files import Study
from gridparley.scenario.microgrids import Operation

# The slope of cost at the mean price, against those of about 1 in a bargain.
_COST_SLOPE = 10.0
_DAMPED = ("generator_kw", "battery_kw", "generator_kvar", "battery_kvar", "pv_kvar")


@dataclass
class Watch:
    """What one interval's rounds have shown of the grid's limits."""

    active: set[int] = field(default_factory=set)
    unmet: UnmetLimits = field(default_factory=UnmetLimits)
    # An objective near its worst is very steep, and takes a heavy weight to calm.
    damping: Damping = field(default_factory=lambda: Damping(growth=8.0, most_weight=1e4))


class Planner:
    """Without `options`, it finds the least cost at the price instead of the bargain."""

    def __init__(self, study: Study, options: BargainingOptions | None) -> None:
        scenario, self.options = study.scenario, options
        self._operation = scenario.operation or Operation()
        margin = scenario.limits.margin_loading_percent / 100
        self._rules = Rules(
            self._operation, options is not None, margin, scenario.negotiation.tolerance_kw
        )
        self._size_kw = max(
            1.0,
            *(
                max(
                    each.link_kw if each.generator is None else each.generator.power_kw,
                    study.profiles.power_kw(each.load).max(),
                )
                for each in scenario.microgrids
            ),
        )

    def _goals(self, outlook: Outlook, price: Floats, spread: Floats, mean_slots: int) -> Goals:
        grid_reserve = bool(self.options and self.options.grid_reserve)
        return Goals(outlook, price, spread, mean_slots, grid_reserve)

    def _stakes(self, outlook: Outlook, price: Floats, spread: Floats) -> Stakes:
        if self.options is None:
            return Stakes({"profit": Stake(np.nan, np.nan)}, len(price))
        by_goal = self._goals(outlook, price, spread, len(price)).stakes(self.options.objectives)
        if outlook.islanded and self._operation.emergency_mode:
            by_goal.pop("comfort", None)
            by_goal.pop("savings", None)
        return Stakes(by_goal, len(price))

    def window(
        self, outlooks: list[Outlook], price: Floats, feed_in: Floats | None = None
    ) -> Window:
        """Without a feed-in price, exports earn the price too."""
        spread = 0 * price if feed_in is None else np.maximum(price - feed_in, 0)
        return Window(
            outlooks, price, spread, [self._stakes(each, price, spread) for each in outlooks]
        )

    def continued(self, window: Window, earlier: Bargain) -> Window:
        """The window one slot on, with threat points that leave the gains as they were.

        So the past counts, and the rest of the earlier plan stays the bargain if nothing is new.
        """
        if self.options is None:
            return window
        goes_on = [
            (before.mishaps, before.is_dark) == (now.mishaps, now.is_dark)
            for before, now in zip(earlier.window.outlooks, window.outlooks, strict=True)
        ]
        stakes = [
            Stakes(dict(old.by_goal), old.mean_slots) if same else new
            for same, old, new in zip(goes_on, earlier.window.stakes, window.stakes, strict=True)
        ]
        problem, _ = self._problem(replace(window, stakes=stakes))
        rest = problem.vector(advanced(earlier.plan, problem.slots))
        whole = earlier.problem.vector(earlier.plan)
        before = {each.key: each.value(whole) for each in earlier.problem.objectives}
        after = {each.key: each.value(rest) for each in problem.objectives}
        for same, outlook, own in zip(goes_on, window.outlooks, stakes, strict=True):
            for goal, stake in own.by_goal.items():
                if same and (key := (outlook.spec.name, goal)) in after:
                    past = before[key] - after[key]
                    own.by_goal[goal] = replace(stake, disagreement=stake.disagreement - past)
        return replace(window, stakes=stakes)

    def solve(
        self,
        window: Window,
        start: Named,
        limits: GridLimits | None = None,
        watch: Watch | None = None,
    ) -> Bargain:
        """Centrally. An island that cannot stand even with all its load shed goes dark."""
        watch = watch or Watch()
        while True:
            bargain = watch.unmet.solve(partial(self._under_limits, window, start, limits, watch))
            failing = [
                each.islanded and bargain.imbalance_kva(each) > 0 for each in window.outlooks
            ]
            if not any(failing):
                return bargain
            outlooks = [
                replace(each, collapsed=True) if fails else each
                for each, fails in zip(window.outlooks, failing, strict=True)
            ]
            window = replace(window, outlooks=outlooks)

    def _under_limits(
        self,
        window: Window,
        start: Named,
        limits: GridLimits | None,
        watch: Watch,
        unmet: frozenset[int],
    ) -> Bargain:
        """Limits become active only as plans break them, which keeps the problem small."""
        active, last_round = watch.active, start
        while True:
            problem, models = self._problem(window)
            slacks = [slack for model in models for slack in model.slacks]
            if not models:
                return Bargain(window, problem, slacks, {}, unmet)
            if limits:
                slacks += limits.add(problem, models, active, unmet)
                problem = _damped(problem, last_round, watch.damping.weight)
            weights = self._weights(problem, window)
            try:
                ascent = Ascent(problem.arrays(), weights)
                x, settled = ascent.approach(problem.vector(start))
            except SolverError:
                problem, x = relax(problem, slacks)
                ascent = Ascent(problem.arrays(), weights)
                x, settled = ascent.approach(x, is_feasible=True)
            start = problem.named(x)
            if not (limits and (broken := limits.worst_broken(models, x, active))):
                plan = without_dust(problem, slacks, start)
                unmet |= limits.unmet_in(plan) if limits else unmet
                prices = (
                    {}
                    if self.options
                    else problem.named_rows(ascent.duals / _cost_per_price(window))
                )
                return Bargain(window, problem, slacks, plan, unmet, settled, prices)
            active |= broken

    def _problem(self, window: Window) -> tuple[Problem, list[MicrogridModel]]:
        problem, models = Problem(len(window.price), self._size_kw), []
        own_spread = window.spread * (not window.is_pooled)
        for outlook, stakes in zip(window.outlooks, window.stakes, strict=True):
            if not outlook.is_dark:
                model = MicrogridModel(problem, outlook, self._rules, set(stakes.by_goal))
                goals = self._goals(outlook, window.price, own_spread, stakes.mean_slots)
                problem.objectives += [
                    goals.objective(model, *each) for each in stakes.by_goal.items()
                ]
                models.append(model)
        for limit in self._operation.shared_limits:
            add_shared_limit(problem, models, limit)
        if window.is_pooled and window.spread.any() and models:
            add_export(problem, POOL, models, _cost_per_price(window) * window.spread)
        for clause in window.clauses:
            clause.add(problem, models, _cost_per_price(window))
        return problem, models

    def _weights(self, problem: Problem, window: Window) -> Floats | None:
        if self.options:
            return None
        size_kwh = problem.size_kw * window.outlooks[0].hours * problem.slots
        return np.full(len(problem.objectives), _cost_per_price(window) / size_kwh)

    def by_agents(self, central: Bargain, memory: Memory) -> Bargain:
        """The agents solve the same problem anew. They learn of the central solve only what had
        to be relaxed, and which of the grid's limits matter.
        """
        assert self.options
        lit = [each.spec for each in central.window.outlooks if not each.is_dark]
        if not lit:
            return central
        graph = graph_of({each.name: roles_of(each, self._operation) for each in lit}, self.options)
        problem = with_slacks_fixed(central.problem, central.slacks, central.plan)
        talks = deliberate(problem, graph, self.options, self._rules.tolerance_kw, memory)
        plan = talks.memory.estimate
        gap_kw = max(
            np.abs(plan[key] - central.plan[key]).max() for key in plan if key[1].endswith("_kw")
        )
        return replace(
            central, plan=plan, settled=talks.converged, talks=talks, central_gap_kw=float(gap_kw)
        )


def _cost_per_price(window: Window) -> float:
    return _COST_SLOPE * len(window.price) / max(float(window.price.sum()), 1e-6)


def _damped(problem: Problem, last: Named, weight: float) -> Problem:
    """Units pay for leaving the last round's plan, in place of their tie-breaks."""
    units = [key for key in problem.quantities if key in last and key[1] in _DAMPED]
    fields = {key: {"weight": weight + 0 * last[key], "anchor": last[key]} for key in units}
    return problem.changed(fields) if weight else problem
