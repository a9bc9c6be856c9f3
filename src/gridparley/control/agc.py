"""Automatic generation control, sampled once a step, with or without bilateral contracts."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Bools, Floats
from gridparley.control.plant import Dynamics, at_rest
from gridparley.control.sharing import Awards, Deployment
from gridparley.scenario.regulation import Frequency

_NEGLIGIBLE_MW = 1e-6


class Memory:
    """All that the controllers and the plant keep from one step to the next."""

    def __init__(self, areas: int, units: int) -> None:
        self.state = at_rest(areas, units)
        self.area_integral_mw, self.unit_integral_mw = np.zeros(areas), np.zeros(units)
        self.call_mw, self.slow_mw = np.zeros(areas), np.zeros(areas)
        self.shares_mw, self.command_mw = np.zeros(units), np.zeros(units)
        self.calm_s, self.fast_left_s = np.full(areas, np.inf), np.zeros(areas)


@dataclass(frozen=True)
class Duties:
    """What contracts ask for in one step."""

    contract_mw: Floats
    """By unit."""
    export_mw: Floats
    """By area: what they add to its scheduled export."""


class Controller:
    """The control centres of all areas, under one set of awards."""

    def __init__(
        self,
        plant: Dynamics,
        awards: Awards,
        contracted: Bools,
        settings: Frequency,
        memory: Memory,
    ) -> None:
        """`contracted` marks the units that sell under a contract at any time."""
        self.plant, self._settings, self._memory = plant, settings, memory
        agc, holding = settings.agc, awards.mw.any(axis=0)
        by_speed = agc.fast_share is not None or agc.fast_first_s > 0
        self._deployments = [
            Deployment(awards, agc.participation, plant.area == area, by_speed)
            for area in range(len(plant.inertia_mws))
        ]
        self._award_mw = awards.mw
        self._by_unit = agc.load_following == "bilateral" and bool(contracted.any())
        # Each of these has a control loop of its own, within these bounds.
        own_loop = contracted | holding if self._by_unit else contracted & ~holding
        bounds_mw = np.where(
            contracted, [plant.highest_mw, plant.lowest_mw], [awards.mw[0], -awards.mw[1]]
        )
        self._highest_mw, self._lowest_mw = np.where(own_loop, bounds_mw, 0.0)
        sharers = np.maximum(plant.by_area(own_loop.astype(float)), 1)
        self._unit_bias_mw = plant.droop_mw + (plant.damping_mw / sharers)[plant.area]
        if self._by_unit:
            # New awards take over what the old ones were delivering, without a bump.
            before_mw = memory.shares_mw
            memory.unit_integral_mw += self._share(memory.call_mw, memory.slow_mw) - before_mw

    def ace_mw(self, duties: Duties) -> Floats:
        speed_pu, export_mw, _ = self.plant.parts(self._memory.state)
        return export_mw - duties.export_mw + self.plant.bias_mw * speed_pu

    def unit_errors_mw(self, duties: Duties) -> Floats:
        """Under bilateral control they add up to the area's ACE, if every unit is on AGC."""
        speed_pu, _, (_, _, output_mw) = self.plant.parts(self._memory.state)
        error_mw = output_mw - duties.contract_mw
        if self._by_unit:
            error_mw += self._unit_bias_mw * speed_pu[self.plant.area] - self._memory.shares_mw
        return error_mw

    def command_mw(self, duties: Duties) -> Floats:
        """Sample the plant, and give each unit its setpoint for the step."""
        memory, plant, agc = self._memory, self.plant, self._settings.agc
        integral_gain = agc.integral_gain_per_s * self._settings.step_s
        ace_mw, chasing = self.ace_mw(duties), self._chasing()
        if self._by_unit:
            # The load that no contract covers, as the meters on units and ties show it.
            _, export_mw, (_, _, output_mw) = plant.parts(memory.state)
            call_mw = plant.by_area(output_mw - duties.contract_mw) - export_mw + duties.export_mw
        else:
            moving = (memory.shares_mw > -self._award_mw[1]) & (
                memory.shares_mw < self._award_mw[0]
            )
            moving &= memory.shares_mw != 0
            free = plant.by_area(np.where(chasing * ace_mw[plant.area] < 0, 0.0, moving))
            stalled = (free == 0) & (plant.by_area(moving.astype(float)) > 0)
            wound_mw = memory.area_integral_mw - integral_gain * ace_mw * ~stalled
            memory.area_integral_mw = np.array(
                [each.all.limit(mw) for each, mw in zip(self._deployments, wound_mw, strict=True)]
            )
            call_mw = memory.area_integral_mw - agc.proportional_gain * ace_mw
        shares_mw = self._share(call_mw, self._slow_mw(call_mw, ace_mw))

        error_mw, bounds = self.unit_errors_mw(duties), (self._lowest_mw, self._highest_mw)
        memory.unit_integral_mw = np.clip(
            memory.unit_integral_mw - integral_gain * error_mw * (chasing * error_mw >= 0), *bounds
        )
        own_mw = np.clip(memory.unit_integral_mw - agc.proportional_gain * error_mw, *bounds)
        memory.command_mw = own_mw if self._by_unit else own_mw + shares_mw
        return memory.command_mw

    def exhausted(self, ace_mw: Floats) -> Bools:
        """By area: ACE is outside the band, and every award that could help is fully called."""
        shares_mw, (up_mw, down_mw) = self._memory.shares_mw, self._award_mw
        left_mw = np.where(ace_mw[self.plant.area] < 0, up_mw - shares_mw, down_mw + shares_mw)
        return self._upset(ace_mw) & (self.plant.by_area(left_mw) < _NEGLIGIBLE_MW)

    def _upset(self, ace_mw: Floats) -> Bools:
        settings = self._settings
        return np.abs(ace_mw) > self.plant.bias_mw * settings.band_hz / settings.nominal_hz

    def _chasing(self) -> Floats:
        """1 or -1 for a unit that is still ramping up or down to its last command, else 0."""
        plant, settings = self.plant, self._settings
        speed_pu, _, (setpoint_mw, _, output_mw) = plant.parts(self._memory.state)
        if plant.ramp_limits_output:
            setpoint_mw = output_mw + plant.droop_mw * speed_pu[plant.area]
        behind_mw = self._memory.command_mw - setpoint_mw
        reach_mw = plant.ramp_mw_per_s * (settings.step_s + plant.governor_s + plant.turbine_s)
        return np.sign(behind_mw) * (np.abs(behind_mw) > reach_mw) * settings.agc.anti_windup

    def _slow_mw(self, call_mw: Floats, ace_mw: Floats) -> Floats:
        """The slow units hold still for a while, when ACE leaves the band after as long a calm."""
        memory, settings, agc = self._memory, self._settings, self._settings.agc
        upset = self._upset(ace_mw)
        starting = upset & (memory.calm_s >= agc.fast_first_s)
        memory.fast_left_s = np.where(
            starting, agc.fast_first_s, memory.fast_left_s - settings.step_s
        )
        memory.calm_s = np.where(upset, 0.0, memory.calm_s + settings.step_s)
        return np.where(
            memory.fast_left_s > 1e-9, memory.slow_mw, (1 - (agc.fast_share or 0.0)) * call_mw
        )

    def _share(self, call_mw: Floats, slow_mw: Floats) -> Floats:
        memory = self._memory
        memory.call_mw, memory.slow_mw = call_mw, slow_mw
        memory.shares_mw = np.sum(
            [
                each.share(*of_area)
                for each, *of_area in zip(self._deployments, call_mw, slow_mw, strict=True)
            ],
            axis=0,
        )
        return memory.shares_mw
