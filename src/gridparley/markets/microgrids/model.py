"""A microgrid's variables and constraints, each with the agent that knows it."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats, Ints
from gridparley.devices.microgrid import Dispatch, Outlook, load_pattern
from gridparley.markets.bargaining.options import DEMAND, LINK
from gridparley.markets.bargaining.problem import BySlot, Key, Named, Problem, Term
from gridparley.markets.microgrids.relaxation import Level, Slack
from gridparley.scenario.microgrids import UNITS, Microgrid, Operation, SharedLimit

BALANCE, EXPORTED = "balance_kw", "exported"
POOL = ("", EXPORTED)
# Tie-breaks, against a curvature of about 1 in the objectives.
_SMOOTHING = 1e-4
_REACTIVE_COST = 2e-6


@dataclass(frozen=True)
class Rules:
    operation: Operation
    curtails_freely: bool
    """If not, load is curtailed only to avoid shedding it."""
    rating_margin: float
    tolerance_kw: float

    def held_back(self, rating: float) -> float:
        """What an island's forming unit leaves for the losses that the last round does not know."""
        return min(self.rating_margin * rating + 2 * self.tolerance_kw, rating / 10)


def roles_of(spec: Microgrid, operation: Operation) -> list[str]:
    units = [kind for kind in spec.units if kind != "pv" or operation.reactive_power]
    return [LINK, DEMAND, *units]


class MicrogridModel:
    """Adds itself to a problem. Quantities are named as the fields of `Dispatch`."""

    def __init__(self, problem: Problem, outlook: Outlook, rules: Rules, goals: set[str]) -> None:
        self.problem, self.outlook, self.name = problem, outlook, outlook.spec.name
        self._rules, self._roles = rules, roles_of(outlook.spec, rules.operation)
        self.slacks: list[Slack] = []
        self._is_first = np.arange(problem.slots) == 0
        smoothing = (
            _SMOOTHING * (problem.size_kw / max(outlook.spec.link_kw, 1e-3 * problem.size_kw)) ** 2
        )
        link_kw = outlook.link_kw
        self.add(
            "link_kw", LINK, -link_kw, link_kw, weight=smoothing * ("self-sufficiency" not in goals)
        )
        self._add_generator()
        self._add_battery()
        self._add_loads(goals)
        self._add_slack("spilled_kw", "pv", Level.SPILL, outlook.pv_kw)
        own_use_kva = outlook.own_use_kva or 0j
        supply = [term for kind in UNITS for term in self.unit_kw(kind)[0]]
        self._add_balance(
            "kw", [*supply, (self["link_kw"], 1.0)], 1.0, own_use_kva.real - outlook.pv_kw
        )
        self._add_reactive_power()

    def __getitem__(self, quantity: str) -> Ints:
        return self.problem.quantities[self.name, quantity].columns

    def agent(self, role: str) -> Key:
        return self.name, role if role in self._roles else LINK

    def add(
        self,
        quantity: str,
        role: str,
        lower: BySlot,
        upper: BySlot,
        private: bool = False,
        **tie_break: BySlot,
    ) -> Ints:
        return self.problem.add_quantity(
            (self.name, quantity), [self.agent(role)], lower, upper, private=private, **tie_break
        )

    def _add_slack(
        self, quantity: str, role: str, level: BySlot, most: BySlot, weight: float = 1.0
    ) -> Ints:
        zeros = np.zeros(self.problem.slots)
        self.slacks.append(Slack((self.name, quantity), zeros + level, zeros + most, weight))
        return self.add(quantity, role, 0.0, 0.0)

    def unit_kw(self, kind: str) -> tuple[list[Term], Floats | float]:
        """Its injection, as terms and a constant."""
        if kind == "pv":
            return [(self["spilled_kw"], -1.0)], self.outlook.pv_kw
        return [(self[f"{kind}_kw"], 1.0)], 0.0

    def served_kw(self, factor: float) -> tuple[list[Term], Floats]:
        signs = {"curtailed_kw": -1, "shed_kw": -1, "shifted_kw": 1}
        return [
            (self[name], sign * factor) for name, sign in signs.items()
        ], factor * self.outlook.load_kw

    def _range_kw(self, kind: str) -> tuple[float, float]:
        least, most = self.outlook.range_kw(kind)
        held_back = self._rules.held_back(most) * (kind == self.outlook.former)
        return least + held_back * (least < 0), max(most - held_back, least)

    def _add_generator(self) -> None:
        outlook, holder = self.outlook, [self.agent("generator")]
        output = self.add("generator_kw", "generator", *self._range_kw("generator"))
        least_kw, most_kw = outlook.range_kw("generator")
        # It can always be turned down faster than its ramp, as a last resort, but never up.
        faster = self._add_slack("past_ramp_kw", "generator", Level.RAMP, most_kw)
        if outlook.ramp_kw >= most_kw:
            return
        add_rows, ramp_kw = self.problem.add_rows, outlook.ramp_kw
        add_rows(holder, [(output[1:], 1.0), (output[:-1], -1.0)], ramp_kw)
        add_rows(holder, [(output[1:], -1.0), (output[:-1], 1.0), (faster[1:], -1.0)], ramp_kw)
        if (last_kw := outlook.last_generator_kw) is not None:
            # A unit that restarts goes straight to its least output.
            add_rows(holder, [(output[:1], 1.0)], max(last_kw, least_kw) + ramp_kw)
            add_rows(holder, [(output[:1], -1.0), (faster[:1], -1.0)], ramp_kw - last_kw)

    def _add_battery(self) -> None:
        outlook, holder = self.outlook, [self.agent("battery")]
        power = self.add("battery_kw", "battery", *self._range_kw("battery"))
        if (battery := outlook.battery) is None:
            return
        # Energy is counted in kW for one slot.
        hours, add_rows = outlook.hours, self.problem.add_rows
        least, most = (kwh / hours for kwh in outlook.stored_range_kwh)
        stored, start = self.add("stored", "battery", least, most, True), outlook.stored_kwh / hours
        add_rows(holder, [(stored[:1], 1.0), (power[:1], 1.0)], start, equal=True)
        add_rows(
            holder, [(stored[1:], 1.0), (stored[:-1], -1.0), (power[1:], 1.0)], 0.0, equal=True
        )
        final_soc = battery.initial_soc if battery.final_soc is None else battery.final_soc
        wanted = final_soc * battery.capacity_kwh / hours
        lacking = self._add_slack(
            "lacking_charge", "battery", Level.FINAL_CHARGE, wanted * self._is_first[::-1]
        )
        add_rows(holder, [(stored[-1:], -1.0), (lacking[-1:], -1.0)], -wanted)

    def _add_loads(self, goals: set[str]) -> None:
        outlook, rules, demand = self.outlook, self._rules, self.agent(DEMAND)
        if rules.curtails_freely and not (outlook.islanded and rules.operation.emergency_mode):
            curtailed = self.add("curtailed_kw", DEMAND, 0.0, outlook.curtailable_kw)
        else:
            curtailed = self._add_slack(
                "curtailed_kw", DEMAND, Level.CURTAILMENT, outlook.curtailable_kw
            )
        shed = self._add_slack("shed_kw", DEMAND, Level.SHED, outlook.load_kw)
        self.problem.add_rows([demand], [(curtailed, 1.0), (shed, 1.0)], outlook.load_kw)
        shifted = self.add(
            "shifted_kw",
            DEMAND,
            0.0,
            outlook.shiftable_kw,
            weight=100 * _SMOOTHING * ("schedule" not in goals),
            anchor=outlook.scheduled_kw,
        )
        missed = self._add_slack("missed_shift_kw", DEMAND, Level.SHIFT, outlook.shiftable_kw)
        for stretch, due_kwh in outlook.shifts:
            self.problem.add_total(
                demand, [shifted[stretch], missed[stretch]], due_kwh / outlook.hours
            )

    def _add_balance(self, unit: str, supply: list[Term], per_served: float, other: BySlot) -> None:
        # Later slots lie past a state that may change, so they count little more than shedding.
        level = np.where(self._is_first, Level.BALANCE, Level.SHED).astype(float)
        gaps: list[Term] = [
            (self._add_slack(f"{name}_{unit}", LINK, level, 100 * self.problem.size_kw, 2.0), sign)
            for name, sign in (("shortfall", 1.0), ("surplus", -1.0))
        ]
        terms, constant = self.served_kw(-per_served)
        everyone = map(self.agent, self._roles)
        self.problem.add_rows(
            everyone,
            [*supply, *terms, *gaps],
            np.add(other, -constant),
            equal=True,
            name=(self.name, f"balance_{unit}"),
        )

    def _add_reactive_power(self) -> None:
        outlook = self.outlook
        # Until an island's capacitors have been measured, its reactive need is not known.
        balances = outlook.islanded and outlook.own_use_kva is not None
        supply: list[Term] = []
        for kind, rating_kva in outlook.rating_kva.items():
            forms = kind == outlook.former
            works = kind == "pv" or getattr(outlook, kind) is not None
            if works and (self._rules.operation.reactive_power or (forms and balances)):
                radius = rating_kva - self._rules.held_back(rating_kva) * forms
                weight = (
                    _REACTIVE_COST
                    * self.problem.slots
                    * (self.problem.size_kw / max(rating_kva, 1e-3)) ** 2
                )
                kvar = self.add(f"{kind}_kvar", kind, -radius, radius, weight=weight)
                self.problem.add_circles(
                    [self.agent(kind)], ([], radius), self.unit_kw(kind), ([(kvar, 1.0)], 0.0)
                )
                supply.append((kvar, 1.0))
        if balances and outlook.own_use_kva is not None:
            kvar_per_kw = float(load_pattern(outlook.spec).sum().imag)
            self._add_balance("kvar", supply, kvar_per_kw, outlook.own_use_kva.imag)


def add_shared_limit(problem: Problem, models: list[MicrogridModel], limit: SharedLimit) -> None:
    factors = limit.factors or {model.name: 1.0 for model in models}
    links = [model.agent(LINK) for model in models]
    for sign, most_kw in ((1, limit.import_kw), (-1, limit.export_kw)):
        terms: list[Term] = [
            (m["link_kw"], sign * factors[m.name]) for m in models if m.name in factors
        ]
        if terms and most_kw is not None:
            problem.add_rows(links, terms, most_kw)


def add_export(
    problem: Problem, key: Key, models: list[MicrogridModel], cost: BySlot = 0.0
) -> None:
    """A quantity of at least the microgrids' net export, on which a spread can be paid."""
    links, most_kw = (
        [each.agent(LINK) for each in models],
        sum(each.outlook.link_kw for each in models),
    )
    exported = problem.add_quantity(key, links, 0.0, 2 * most_kw, cost=cost)
    terms: list[Term] = [(each["link_kw"], -1.0) for each in models]
    problem.add_rows(links, [*terms, (exported, -1.0)], 0.0, name=key)


def dispatch_of(outlook: Outlook, plan: Named) -> Dispatch:
    load_kw, pv_kw = float(outlook.load_kw[0]), float(outlook.pv_kw[0])
    if outlook.is_dark:
        return Dispatch(load_kw, pv_kw, shed_kw=load_kw, spilled_kw=pv_kw)
    own = {
        quantity: float(values[0])
        for (name, quantity), values in plan.items()
        if name == outlook.spec.name and quantity in Dispatch.__dataclass_fields__
    }
    return Dispatch(load_kw, pv_kw, **own)
