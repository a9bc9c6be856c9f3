"""The taps and generators through the rounds of one interval: who acts when, and what is left."""

from dataclasses import dataclass, field, replace

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.grid.generators import ControlledGrid, Controls, Generators, Steady
from gridparley.grid.secondary import SecondaryControl
from gridparley.grid.tap_control import Tap, TapControl
from gridparley.grid.voltage_areas import NO_AREA
from gridparley.negotiation.voltage.coordination import Coordination
from gridparley.negotiation.voltage.messages import ControlStep, Outcome, VoltageOrder
from gridparley.negotiation.voltage.overloads import Overloads
from gridparley.negotiation.voltage.readings import saturated_units
from gridparley.scenario.voltage import VoltageControl

_FLIPS_TO_LOCK = 3
# Steps of one round, both up and down, after which areas are taken to be undoing each other's work.
_MOST_OPPOSED_STEPS = 40
# Later, a limit that was left to the energy market stays with it, or the two would creep on.
_ROUNDS_TO_RETRY = 4
_WELL_INSIDE_PU = 1e-3
_COORDINATED = "coordinated"


@dataclass(frozen=True)
class Controlled:
    """Where one round's control ended."""

    controls: Controls
    locked: Floats
    outcomes: dict[int, Outcome]
    awaits_market: bool = False
    collapsed: dict[int, float] = field(default_factory=dict)


class Controllers:
    """Controls carry on from round to round, and move only while a limit is broken.

    Each tap and each area acts on its own first. Coordinated control takes over where that leaves a
    voltage outside its limits, or a branch overloaded.
    """

    def __init__(
        self,
        settings: VoltageControl,
        units: Generators,
        areas: Ints,
        taps: list[Tap],
        start: Controls,
        overloads: Overloads,
    ) -> None:
        self._settings, self._units, self._areas, self._has_taps = settings, units, areas, any(taps)
        self._controls, self.overloads = start, overloads
        whole_steps = settings.tap_control == "steps"
        self._weights = np.array([settings.weights.get(name, 1.0) for name in units.names])
        if settings.scheme in ("auction", "none"):
            self._weights[:] = settings.scheme == "auction"
        self._taps = TapControl(taps, whole_steps)
        self._secondary = SecondaryControl(settings, units.names, areas)
        self._coordination = Coordination(self._weights, taps, whole_steps, overloads)
        self._locked = np.zeros(len(units.names))
        self._at_limit: list[Floats] = []
        self._unmet: tuple[object, ...] = ()
        self.steps: list[ControlStep] = []
        self.given_up: set[int] = set()
        """Buses whose limits the energy market gets to see."""
        self._collapsed: dict[int, float] = {}
        self._has_rescued = False

    def act(self, plant: ControlledGrid, order: VoltageOrder) -> tuple[Steady | None, Controlled]:
        """Control one round's dispatch. There is no state where it has no power flow."""
        plant = replace(plant, locked=self._lock())
        if (steady := self._start(plant, order)) is None:
            return None, Controlled(self._controls, plant.locked, {})
        self.overloads.open_round(plant)
        steady, at_rest = self._act_apart(plant, steady, order)
        if at_rest and self._settings.scheme == "auction":
            steady = self._help_auction(plant, steady, order)
        elif at_rest and self._needs_coordination(plant, steady, order):
            steady, at_rest = self._act_together(plant, steady, order)
        self._controls = steady.controls
        self._at_limit.append(steady.at_limit)
        awaits_market = self.overloads.close_round(
            plant, steady, at_rest and self.shows_overloads(order)
        )
        outcomes = self._outcomes(plant, steady, order, at_rest)
        collapsed, self._collapsed = self._collapsed, {}
        return steady, Controlled(steady.controls, plant.locked, outcomes, awaits_market, collapsed)

    def note_collapse(self, ways: dict[int, float]) -> None:
        """Leave buses to the energy market, or it would return to a dispatch with no power flow."""
        self._collapsed |= ways
        self.given_up |= ways.keys()

    def _start(self, plant: ControlledGrid, order: VoltageOrder) -> Steady | None:
        """Where the round's setpoints have no power flow, try the last, and then the highest."""
        if order.setpoints:
            ordered = Controls(
                self._controls.taps,
                np.array([each.vm_pu for each in order.setpoints]),
                np.array([each.q_mvar for each in order.setpoints], dtype=float),
            )
            holding = replace(ordered, q_mvar=np.nan * ordered.q_mvar)
            halfway = replace(holding, vm_pu=(ordered.vm_pu + self._controls.vm_pu) / 2)
            if steady := plant.solve(ordered) or plant.solve(halfway):
                return steady
        if steady := plant.solve(last := self._controls):
            return steady
        vm_pu = np.where(self._weights > 0, self._units.vm_max_pu, last.vm_pu)
        if np.array_equal(vm_pu, last.vm_pu) and np.isnan(last.q_mvar).all():
            return None
        self._controls, self._has_rescued = Controls(last.taps, vm_pu, np.nan * vm_pu), True
        return plant.solve(self._controls)

    def shows_overloads(self, order: VoltageOrder) -> bool:
        """Whether the energy market gets to see the limits of branches."""
        return self._settings.scheme != "auction" or order.leaves_overloads

    def coordinated(self, until_round: int) -> bool:
        return any(
            step.control == _COORDINATED and step.round <= until_round for step in self.steps
        )

    def _lock(self) -> Floats:
        """In an area that has given up, a unit that keeps returning to a limit stays there.

        The best dispatch then lies on that very edge, and slopes from either side overshoot it.
        """
        if len(self._at_limit) > _FLIPS_TO_LOCK:
            history = np.array(self._at_limit)
            flips = np.count_nonzero(np.diff(history, axis=0), axis=0)
            failed = np.isin(self._areas[self._units.buses], self._areas[sorted(self.given_up)])
            new = failed & (flips >= _FLIPS_TO_LOCK) & (self._locked == 0)
            self._locked = np.where(new, history[-1], self._locked)
        return self._locked

    def _act_apart(
        self, plant: ControlledGrid, steady: Steady, order: VoltageOrder
    ) -> tuple[Steady, bool]:
        """Return the state after each has acted on its own worst bus, and whether all rest."""
        if self.coordinated(order.round):
            return steady, True
        scheme = self._settings.scheme
        ways: set[bool] = set()
        controllers: dict[str, TapControl | SecondaryControl] = {}
        # Taps must not chase an auction's trials: they act before it, and again if it falls short.
        if not order.setpoints or order.short_buses:
            controllers["tap"] = self._taps
        if scheme in ("voltage-setpoints", "reactive-setpoints"):
            controllers[scheme] = self._secondary
        self._secondary.restart()
        for number in range(self._settings.max_steps + 1):
            moves = ((kind, each.step(plant, steady)) for kind, each in controllers.items())
            kind, move = next(((kind, move) for kind, move in moves if move), ("", None))
            if move is None or (len(ways) > 1 and number >= _MOST_OPPOSED_STEPS):
                return steady, True
            if number < self._settings.max_steps:
                ways.add(plant.error_pu(steady)[move[0]] > 0)
                steady = self._note(order, kind, steady, *move)
        return steady, False

    def _needs_coordination(
        self, plant: ControlledGrid, steady: Steady, order: VoltageOrder
    ) -> bool:
        overloads, retries = self.overloads, order.round < _ROUNDS_TO_RETRY
        broken = set(np.flatnonzero(plant.error_pu(steady)).tolist())
        if broken if retries else broken - self.given_up:
            return True
        if (steady.state.loading_percent > overloads.protected_percent).any():
            return True
        # An overload that control had no part in is the energy market's alone.
        has_acted = self.steps or self._has_rescued
        has_acted = has_acted or steady.controls.taps != plant.feeder.initial_taps
        return bool(has_acted and (overloads.broken(steady) & (retries | ~overloads.left)).any())

    def _act_together(
        self, plant: ControlledGrid, steady: Steady, order: VoltageOrder
    ) -> tuple[Steady, bool]:
        for _ in range(self._settings.max_steps):
            if (move := self._coordination.step(plant, steady)) is None:
                return steady, True
            steady = self._note(order, _COORDINATED, steady, *move)
        return steady, False

    def _help_auction(self, plant: ControlledGrid, steady: Steady, order: VoltageOrder) -> Steady:
        """Move taps where the auction has newly fallen short. It then clears anew from there."""
        unreached = np.flatnonzero(plant.error_pu(steady) * (self._areas == NO_AREA)).tolist()
        protected = np.flatnonzero(self.overloads.protected).tolist()
        unmet = (order.short_buses, order.leaves_overloads, unreached, protected)
        is_new, self._unmet = any(unmet) and unmet != self._unmet, unmet
        if not (self._has_taps and is_new):
            return steady
        count = len(self.steps)
        moved = self._act_together(plant, steady, order)[0]
        if moved.controls.taps != steady.controls.taps:
            return moved
        del self.steps[count:]
        return steady

    def _note(
        self, order: VoltageOrder, kind: str, before: Steady, bus: int, after: Steady
    ) -> Steady:
        self.steps.append(
            ControlStep(
                round=order.round,
                control=kind,
                bus=bus,
                before_pu=before.state.vm_pu[bus],
                after_pu=after.state.vm_pu[bus],
            )
        )
        return after

    def _outcomes(
        self, plant: ControlledGrid, steady: Steady, order: VoltageOrder, at_rest: bool
    ) -> dict[int, Outcome]:
        scheme, areas, units = self._settings.scheme, self._areas, self._units
        broken = np.flatnonzero(units.band.error_pu(steady.state.vm_pu))
        if scheme == "auction":
            unreached = {bus for bus in [*self.given_up, *broken.tolist()] if not areas[bus]}
            self.given_up = {*order.short_buses, *unreached, *self._collapsed}
        elif at_rest:
            self.given_up.update(broken.tolist())
        self.given_up.update(units.buses[plant.locked != 0].tolist())
        outcomes: dict[int, Outcome] = dict.fromkeys(np.unique(areas).tolist(), "idle")
        outcomes |= {int(areas[step.bus]): "cleared" for step in self.steps}
        if self._has_rescued:
            outcomes |= dict.fromkeys(areas[units.buses[self._weights > 0]].tolist(), "cleared")
        if not at_rest or scheme == "auction":
            outcomes |= dict.fromkeys(areas[broken].tolist(), "moving")
        has_room = plant.running & (self._weights > 0) & ~saturated_units(plant, steady)
        # At a later dispatch, a bus that was given up may need nothing from the energy market.
        vm_pu, band, given_up = steady.state.vm_pu, units.band, sorted(self.given_up)
        is_tight = np.minimum(vm_pu - band.lowest_pu, band.highest_pu - vm_pu) < _WELL_INSIDE_PU
        outcomes |= {
            area: "cleared" for area in areas[given_up].tolist() if outcomes[area] == "idle"
        }
        for area in areas[given_up][is_tight[given_up]].tolist():
            if area == NO_AREA or scheme == "none":
                outcomes[area] = "uncontrolled"
            else:
                outcomes[area] = "stalled" if area in areas[units.buses[has_room]] else "saturated"
        if not at_rest and "moving" not in outcomes.values():
            outcomes[int(areas[self.steps[-1].bus])] = "moving"
        return outcomes
