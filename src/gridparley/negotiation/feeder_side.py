"""A feeder's part: check each proposal, and account for the one that binds."""

import numpy as np

from gridparley.grid.feeder import OperatingPoint, State
from gridparley.grid.limits import LimitSet
from gridparley.grid.opening import open_feeder
from gridparley.grid.sources import locate
from gridparley.negotiation.messages import (
    Injections,
    LinearLimit,
    Losses,
    Receipt,
    Request,
    Totals,
    Verdict,
    sites_of,
)
from gridparley.scenario.files import Study


class FeederSide:
    def __init__(self, study: Study) -> None:
        scenario, network = study.scenario, study.scenario.network
        located = network.model_copy(update={"source": locate(network.source, study.folder)})
        self._feeder = open_feeder(located, scenario.limits, sites_of(scenario))
        self.layout = self._feeder.layout
        self._limits = LimitSet(self.layout, scenario.limits)
        self._time = scenario.time
        self._load_scales = network.load_scale * study.profiles.shape(network.load_profile)
        self._taps = self._base_taps = self._feeder.initial_taps
        self._load_scale = np.nan
        self._base: State | None = None
        self._watched: list[int] = []
        self._solved: dict[bytes, State | None] = {}

    def answer(self, request: Request) -> Verdict | Receipt:
        if request.round == 0:
            self._open(request)
        return self._check(request) if request.action == "check" else self._commit(request)

    def _open(self, request: Request) -> None:
        """Taps settle on the first proposal and then hold, so that they do not chase the market."""
        step = self._time.step(request.interval) % len(self._load_scales)
        earlier_scale, self._load_scale = self._load_scale, float(self._load_scales[step])
        point = self._point(request.setpoints)
        if self._load_scale != earlier_scale:
            without_homes = OperatingPoint(self._load_scale, 0 * point.injection_kva)
            self._base = self._feeder.settle(without_homes, self._base_taps)
            self._base_taps = self._base.taps if self._base else self._base_taps
        first = self._feeder.settle(point, self._taps)
        self._taps = first.taps if first else self._taps
        self._watched, self._solved = [], {point.injection_kva.tobytes(): first}

    def _point(self, injections: Injections) -> OperatingPoint:
        kva = np.array(injections.p_kw) + 1j * np.array(injections.q_kvar)
        return OperatingPoint(self._load_scale, kva)

    def _solve(self, injections: Injections) -> State | None:
        point = self._point(injections)
        key = point.injection_kva.tobytes()
        if key not in self._solved:
            self._solved[key] = self._feeder.solve(point, self._taps)
        return self._solved[key]

    def _check(self, request: Request) -> Verdict:
        verdict = Verdict(interval=request.interval, round=request.round, solved=False)
        state = self._solve(request.setpoints)
        if state is None:
            return verdict
        values = self._limits.values(state)
        verdict.solved, verdict.violations = True, self._limits.violations(values)
        verdict.extremes = self._limits.extremes(values)
        self._watched = sorted({*self._watched, *self._limits.broken(values).tolist()})
        if not (self._watched or request.wants_losses):
            return verdict

        sensitivities, sites = self._feeder.sensitivities(state), len(request.setpoints.p_kw)
        rows, room = self._limits.linearise(self._watched, values, sensitivities)
        verdict.limits = [
            LinearLimit(id=limit, per_kw=row[:sites], per_kvar=row[sites:], room=space)
            for limit, row, space in zip(self._watched, rows.tolist(), room.tolist(), strict=True)
        ]
        if request.wants_losses:
            verdict.losses = Losses(
                added_kw=state.losses_kw - (self._base.losses_kw if self._base else 0.0),
                per_kw=sensitivities.losses_kw[:sites].tolist(),
                per_kvar=sensitivities.losses_kw[sites:].tolist(),
                curvature=sensitivities.loss_curvature.tolist(),
            )
        return verdict

    def _commit(self, request: Request) -> Receipt:
        agreed, base = self._solve(request.setpoints), self._base
        buses = None
        if agreed:
            kva = agreed.injection_kva
            buses = Injections(p_kw=kva.real.tolist(), q_kvar=kva.imag.tolist())
        return Receipt(
            interval=request.interval,
            round=request.round,
            base_violations=self._limits.violations(self._limits.values(base)) if base else [],
            base_losses_kw=base.losses_kw if base else None,
            other_load_kw=self._load_scale * self.layout.load_kw,
            agreed=self._totals(agreed),
            agreed_buses=buses,
            delivered=self._totals(self._solve(request.delivered or request.setpoints)),
            taps=list(self._taps),
        )

    def _totals(self, state: State | None) -> Totals | None:
        if state is None:
            return None
        return Totals(
            input_kw=state.input_kw,
            losses_kw=state.losses_kw,
            vm_pu=state.vm_pu.tolist(),
            loading_percent=state.loading_percent.tolist(),
            violations=self._limits.violations(self._limits.values(state)),
        )
