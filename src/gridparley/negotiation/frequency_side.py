"""The frequency federate's part: it lives through each agreed interval, step by step."""

from collections.abc import Callable

import numpy as np

from gridparley.arrays import Floats
from gridparley.control.agc import Controller, Duties, Memory
from gridparley.control.contracts import contract_mw
from gridparley.control.roster import Roster
from gridparley.control.sharing import Awards
from gridparley.control.stability import NEUTRAL_PER_S, growth_per_s
from gridparley.negotiation.keeping import kept
from gridparley.negotiation.messages import Answer, Request
from gridparley.negotiation.regulation.messages import FrequencyRecord, RegulationOrder
from gridparley.scenario.files import SystemStudy

Listener = Callable[[], object]
"""Called after each step."""
# Keeps these draws apart from all others with the same seed.
_NOISE_STREAM = 60


class FrequencySide:
    def __init__(self, study: SystemStudy) -> None:
        self._profiles, self._network = study.profiles, study.network_name
        self._roster = roster = Roster(study.scenario)
        areas, units = len(roster.areas), len(roster.names)
        self._memory = Memory(areas, units)
        self._noise = np.zeros(areas)

    def answer(self, request: Request, grid: Answer, listener: Listener | None = None) -> Answer:
        """It answers the preview that orders regulation, and the commit.

        `grid` has the transmission network's answer to the same request.
        """
        answer = Answer(interval=request.interval, round=request.round)
        with kept(request, answer, {"/frequency": self}):
            if order := request.regulation:
                answer.frequency = self._live(request.interval, order, grid, listener)
        return answer

    def _live(
        self, interval: int, order: RegulationOrder, grid: Answer, listener: Listener | None
    ) -> FrequencyRecord:
        roster, memory, settings = self._roster, self._memory, self._roster.settings
        in_service = roster.in_service(interval)
        plant = roster.plant(in_service, np.array(order.room_mw), np.array(order.load_mw))
        awards = Awards(
            np.array(order.award_mw),
            roster.ramp_mw_per_min,
            np.array(order.offer_per_mwh),
            roster.fast,
        )
        # A trip, or an inverter's new limits, take no time.
        of_units, at_once = plant.parts(memory.state)[2], roster.is_battery | ~in_service
        of_units[:, at_once] = np.clip(of_units, plant.lowest_mw, plant.highest_mw)[:, at_once]
        controller = Controller(plant, awards, roster.contracted, settings, memory)

        sold_mw = contract_mw(roster, self._profiles, interval)
        bought_mw = roster.by_area([each.bus for each in settings.contracts], sold_mw)
        by_unit_mw = roster.by_seller(sold_mw)
        scheduled_mw = roster.by_area(roster.buses, by_unit_mw) - bought_mw
        surplus_mw, missed_mw = self._forecast_errors_mw(order, grid)
        listed_mw, onset_mw = self._listed_mw(interval, sold_mw)
        onset_mw[0] += order.sudden_mw
        noise_mw = self._noise_mw(interval)
        load_mw = np.outer(roster.unmet_share, order.sudden_mw) + noise_mw
        load_mw += bought_mw + listed_mw + missed_mw

        steps, exhausted_s = [], np.zeros(len(roster.areas))
        speeds_pu, mean_pu = [plant.parts(memory.state.copy())[0]], []
        for step in range(roster.steps):
            duties = Duties(by_unit_mw[step], scheduled_mw[step])
            command_mw = controller.command_mw(duties)
            motion = plant.advance(memory.state, command_mw, load_mw[step], settings.step_s)
            memory.state = motion.state
            speed_pu, export_mw, _ = plant.parts(motion.state.copy())
            hz, ace_mw = settings.nominal_hz * (1 + speed_pu), controller.ace_mw(duties)
            steps.append((hz, motion.extreme_pu, ace_mw, export_mw, command_mw, motion.mean_mw))
            speeds_pu.append(speed_pu)
            mean_pu.append(motion.mean_pu)
            exhausted_s += settings.step_s * controller.exhausted(ace_mw)
            if listener:
                listener()
        hz, extreme_pu, ace_mw, export_mw, command_mw, output_mw = map(
            np.array, zip(*steps, strict=True)
        )
        slowing_per_s = -np.diff(speeds_pu, axis=0)[:, roster.area] / settings.step_s
        of_areas = {
            "frequency_hz": hz,
            "extreme_hz": settings.nominal_hz * extreme_pu,
            "ace_mw": ace_mw,
            "export_mw": export_mw,
            "scheduled_export_mw": scheduled_mw,
            "load_mw": load_mw,
            "onset_mw": onset_mw,
        }
        return FrequencyRecord(
            of_areas={name: values.tolist() for name, values in of_areas.items()},
            setpoint_mw=command_mw.tolist(),
            output_mw=output_mw.tolist(),
            inertial_mw=(slowing_per_s * roster.inertia_mws(in_service)).tolist(),
            spread_mw=(noise_mw + plant.damping_mw * np.array(mean_pu)).tolist(),
            exhausted_s=exhausted_s.tolist(),
            slack_surplus_mw=surplus_mw,
            stable=growth_per_s(plant, awards, roster.contracted, settings) <= NEUTRAL_PER_S,
        )

    def _forecast_errors_mw(self, order: RegulationOrder, grid: Answer) -> tuple[float, Floats]:
        """The slack's surplus, and the same by area: the feeders' errors, then losses."""
        roster, delivered = self._roster, grid.receipts[self._network].delivered
        of_feeders_mw = (grid.imports.kva - grid.agreed_imports.kva).real / 1e3
        by_area_mw = roster.by_area([each.bus for each in roster.system.feeders], of_feeders_mw)
        if delivered is None:
            return 0.0, by_area_mw
        surplus_mw = delivered.input_kw / 1e3 - order.slack_mw
        by_area_mw[roster.area[roster.slack]] += surplus_mw - by_area_mw.sum()
        return surplus_mw, by_area_mw

    def _listed_mw(self, interval: int, sold_mw: Floats) -> tuple[Floats, Floats]:
        """[step, area]: the disturbances' load, and the steps in which they or contracts switch."""
        roster, settings = self._roster, self._roster.settings
        buses = [each.bus for each in settings.disturbances]
        before, now = map(roster.disturbance_mw, (interval - 1, interval))
        sold_mw = np.vstack([contract_mw(roster, self._profiles, interval - 1)[-1], sold_mw])
        switched_mw = np.diff(sold_mw, axis=0) * np.diff(sold_mw > 0, axis=0)
        onset_mw = roster.by_area(buses, np.diff(np.vstack([before[-1], now]), axis=0))
        onset_mw += roster.by_area([each.bus for each in settings.contracts], switched_mw)
        return roster.by_area(buses, now), onset_mw

    def _noise_mw(self, interval: int) -> Floats:
        """A first-order Gauss-Markov process in each area, which starts from zero."""
        roster, settings, system = self._roster, self._roster.settings, self._roster.system
        random = np.random.default_rng([system.seed, system.time.step(interval), _NOISE_STREAM])
        decay = np.exp(-settings.step_s / settings.noise_correlation_s)
        path = np.sqrt(1 - decay**2) * random.standard_normal((roster.steps, len(roster.areas)))
        for row in path:
            self._noise[:] = row[:] = row + decay * self._noise
        return path * np.array([area.noise_mw for area in settings.areas])
