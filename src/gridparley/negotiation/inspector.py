"""One network's part: check each proposal, and account for the one that binds."""

import copy
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gridparley.arrays import Floats
from gridparley.grid.backing_off import back_off
from gridparley.grid.feeder import Feeder, GeneratorVoltages, OperatingPoint, State, Taps
from gridparley.grid.limits import LimitSet
from gridparley.negotiation.messages import (
    Answer,
    Injections,
    LinearLimit,
    Losses,
    Order,
    Receipt,
    Request,
    Totals,
    Verdict,
)
from gridparley.scenario.schema import Limits, Time


class Inspector:
    """`has_base` is false for a network that cannot stand without its participants."""

    def __init__(
        self,
        feeder: Feeder,
        limits: Limits,
        time: Time,
        load_scales: Floats,
        has_base: bool = True,
        site_buses: Collection[int] = (),
    ) -> None:
        self.feeder = feeder
        self._limits = LimitSet(feeder.layout, limits)
        self._site_voltages = self._limits.of_buses(site_buses)
        self._time, self._load_scales, self._has_base = time, load_scales, has_base
        self._taps = self._base_taps = feeder.initial_taps
        self._generator_vm_pu: GeneratorVoltages | None = None
        self._base: tuple[object, State | None] = (None, None)
        self._must_settle = False
        self._watched: list[int] = []
        self._solved: dict[object, State | None] = {}
        self._ahead: dict[int, Inspector] = {}
        self._trials: dict[str, Inspector] = {}

    def point(self, interval: int, order: Order) -> OperatingPoint:
        return OperatingPoint(
            self._load_scale(self._time.step(interval)),
            order.setpoints.kva,
            order.source_vm_pu,
            tuple(order.islands.items()),
            self._generator_vm_pu,
        )

    def hold(self, taps: Taps, generator_vm_pu: GeneratorVoltages) -> None:
        """Solve from now on with the settings that voltage control has chosen."""
        self._taps, self._generator_vm_pu, self._solved = taps, generator_vm_pu, {}

    def answer(self, request: Request, name: str, order: Order, answer: Answer) -> None:
        point = self.point(request.interval, order)
        if request.action != "check":
            if order.taps is not None and tuple(order.taps) != self._taps:
                self._taps, self._solved = tuple(order.taps), {}
            answer.receipts[name] = self._commit(point, order)
            return
        verdict = answer.verdicts[name] = self._check_anew(point, order, request.round == 0)
        if request.round == 0:
            self._ahead, self._trials = {}, {}
        for trial, setpoints in order.trials.items():
            if is_new := trial not in self._trials:
                self._trials[trial] = copy.copy(self)
            self._trials[trial]._taps, self._trials[trial]._solved = self._taps, {}
            verdict.trials[trial] = self._trials[trial]._check_anew(
                replace(point, injection_kva=setpoints.kva), Order(setpoints=setpoints), is_new
            )
        for step, setpoints in order.ahead.items():
            # Each later step has taps and watched limits of its own.
            if is_new := step not in self._ahead:
                self._ahead[step] = copy.copy(self)
            later = replace(point, load_scale=self._load_scale(step), injection_kva=setpoints.kva)
            verdict.ahead[step] = self._ahead[step]._check_anew(later, order, is_new)

    def _load_scale(self, step: int) -> float:
        return float(self._load_scales.take(step, mode="wrap"))

    def _check_anew(self, point: OperatingPoint, order: Order, is_first: bool) -> Verdict:
        if is_first:
            self._watched, self._solved, self._must_settle = [], {}, False
        if order.wants_voltages:
            self._watched = sorted({*self._watched, *self._site_voltages})
        # Regulators cannot settle on a proposal without a solution, so they wait for one.
        if order.settle_taps or self._must_settle:
            settled = self.feeder.settle(point, self._taps)
            self._taps, self._must_settle = settled.taps if settled else self._taps, not settled
            self._solved = {_key(point): settled}
        return self._check(point, order)

    def _solve(self, point: OperatingPoint) -> State | None:
        if (key := _key(point)) not in self._solved:
            self._solved[key] = self.feeder.solve(point, self._taps)
        return self._solved[key]

    def _without_participants(self, point: OperatingPoint) -> State | None:
        """It has taps of its own, as the regulators would if there were no participants."""
        point = replace(point, injection_kva=0 * point.injection_kva, islands=())
        if self._has_base and self._base[0] != (point.load_scale, point.source_vm_pu):
            state = self.feeder.settle(point, self._base_taps)
            self._base_taps = state.taps if state else self._base_taps
            self._base = (point.load_scale, point.source_vm_pu), state
        return self._base[1]

    def _check(self, point: OperatingPoint, order: Order) -> Verdict:
        verdict, read = Verdict(taps=list(self._taps)), self._limits.values
        if state := self._solve(point):
            values = read(state)
            verdict.state = self._totals(state, values)
            verdict.extremes = self._limits.extremes(values)
        elif backed := back_off(self.feeder, point, self._taps):
            state, share = backed.state, backed.share
            values = backed.extrapolated(read(state), read(backed.lighter))
            at_full_power = replace(
                state, input_kva=state.input_kva / share, imports_kva=state.imports_kva / share
            )
            verdict.estimate = self._totals(at_full_power, values)
            verdict.collapse = backed.collapse
        else:
            return verdict
        broken = set(self._limits.broken(values).tolist())
        self._watched = sorted({*self._watched, *broken})
        if not (self._watched or order.wants_losses):
            return verdict

        readings, sites = self._limits.readings(self._watched), len(point.injection_kva)
        sensitivities = self.feeder.sensitivities(state) if order.wants_losses else None
        slopes = (
            sensitivities.rows(readings) if sensitivities else self.feeder.slopes(state, readings)
        )
        size_kva = max(self.feeder.layout.load_kw, np.abs(state.injection_kva).sum() / 2)
        rows, room, is_beyond_reach = self._limits.linearise(
            self._watched, values, slopes, point.injection_kva, size_kva
        )
        asked_for = set(self._site_voltages if order.wants_voltages else ())
        verdict.limits = [
            LinearLimit(
                id=limit,
                per_kw=row[:sites],
                per_kvar=row[sites:],
                room=space,
                loading_percent=self._limits.loading_percent(limit, values),
            )
            for limit, row, space, is_left_out in zip(
                self._watched, rows.tolist(), room.tolist(), is_beyond_reach, strict=True
            )
            if not is_left_out or limit in asked_for
        ]
        verdict.waived = len(broken - {each.id for each in verdict.limits})
        if sensitivities and verdict.state:
            base = self._without_participants(point)
            verdict.losses = Losses(
                added_kw=state.losses_kw - (base.losses_kw if base else 0.0),
                per_kw=sensitivities.losses_kw[:sites].tolist(),
                per_kvar=sensitivities.losses_kw[sites:].tolist(),
                curvature=sensitivities.loss_curvature.tolist(),
            )
        return verdict

    def _commit(self, point: OperatingPoint, order: Order) -> Receipt:
        agreed, opened = self._solve(point), self.feeder.opened(point)
        happened = replace(
            point,
            injection_kva=(order.delivered or order.setpoints).kva,
            source_vm_pu=order.delivered_vm_pu or point.source_vm_pu,
        )
        without, delivered = self._without_participants(point), self._solve(happened)
        backed = None if delivered else back_off(self.feeder, happened, self._taps)
        base, as_agreed, as_delivered = (
            self._totals(state, self._limits.values(state)) if state else None
            for state in (without, agreed, delivered)
        )
        return Receipt(
            base=base,
            agreed=as_agreed,
            delivered=as_delivered,
            sites=Injections.of(point.injection_kva),
            buses=Injections.of(agreed.injection_kva) if agreed else None,
            delivered_buses=Injections.of(delivered.injection_kva) if delivered else None,
            other_load_kw=point.load_scale * self.feeder.layout.load_kw,
            taps=list(self._taps),
            collapse=backed.collapse if backed else None,
            in_service=[
                each.in_service and (each.table, each.index) not in opened
                for each in self.feeder.layout.branches
            ],
        )

    def _totals(self, state: State, values: Floats) -> Totals:
        return Totals(
            input_kw=state.input_kva.real,
            input_kvar=state.input_kva.imag,
            losses_kw=state.losses_kw,
            vm_pu=state.vm_pu.tolist(),
            loading_percent=state.loading_percent.tolist(),
            violations=self._limits.violations(values),
            imports=Injections.of(state.imports_kva),
        )


def _key(point: OperatingPoint) -> object:
    return point.source_vm_pu, point.islands, point.injection_kva.tobytes()
