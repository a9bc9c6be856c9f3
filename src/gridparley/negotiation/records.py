"""The negotiation's and the grids' rows in the results."""

from collections.abc import Iterable

import numpy as np

from gridparley.grid.layout import Layout
from gridparley.grid.limits import Violation
from gridparley.negotiation.loop import Agreement
from gridparley.negotiation.messages import Answer, Receipt, Site, Totals
from gridparley.scenario.clock import MINUTES_PER_DAY, format_clock
from gridparley.scenario.system import AnyScenario, System, Unit
from gridparley.tables import Rows, Tables, one_row, stack

# Even with no tolerance, the slack unit takes up what the last round left of the losses.
_NEGLIGIBLE_MW = 1e-4
_MEASURES = {"bus": "pu", "unit": "MW"}


class GridRecords:
    def __init__(
        self, scenario: AnyScenario, layouts: dict[str, Layout], sites: dict[str, list[Site]]
    ) -> None:
        self._time, self._limits = scenario.time, scenario.limits
        self._units = scenario.units if isinstance(scenario, System) else []
        self._networks = {
            name: _NetworkRecords(name, layout, sites.get(name), scenario.time.interval_minutes)
            for name, layout in layouts.items()
        }
        self._copies = (
            {each.name: each.copies for each in scenario.feeders}
            if isinstance(scenario, System)
            else {}
        )

    def tables(self, agreement: Agreement, answer: Answer, units: Rows | None = None) -> Tables:
        """`units` are the interval's rows of `units.csv`, under a transmission system."""
        top = answer.receipts[next(iter(self._networks))]
        if units and top.delivered:
            top.delivered.violations += _beyond_rating(
                self._units, units, self._limits.tolerance_loading_percent
            )
        parts = [
            each.tables(agreement, answer.receipts[name]) for name, each in self._networks.items()
        ]
        return {"intervals": self._interval(agreement, answer), "rounds": _rounds(agreement)} | {
            table: stack([part[table] for part in parts]) for table in parts[0]
        }

    def _interval(self, agreement: Agreement, answer: Answer) -> Rows:
        minutes = self._time.step(answer.interval) * self._time.interval_minutes
        receipts = {name: answer.receipts[name] for name in self._networks}
        # The first network is the one that feeds all the others.
        top = next(iter(receipts.values())).agreed
        return one_row(
            day=minutes // MINUTES_PER_DAY,
            time=format_clock(minutes),
            rounds=len(agreement.rounds),
            status=agreement.status.value,
            violations_base=_count(
                receipts[name].base for name, each in self._networks.items() if each.has_homes
            ),
            violations_first=_count(
                each.state for each in agreement.rounds[0].answer.every_verdict
            ),
            violations_final=_count(each.agreed for each in receipts.values()),
            violations_delivered=_count(each.delivered for each in receipts.values()),
            input_kw=top.input_kw if top else None,
            losses_kw=sum(
                each.agreed.losses_kw * self._copies.get(name, 1) if each.agreed else np.nan
                for name, each in receipts.items()
            ),
            losses_base_kw=sum(
                each.base.losses_kw * self._copies.get(name, 1) if each.base else np.nan
                for name, each in receipts.items()
                if self._networks[name].has_homes
            ),
        )


def _beyond_rating(units: list[Unit], rows: Rows, tolerance_percent: float) -> list[Violation]:
    found, total_mw = [], float(np.abs(rows["delivered_mw"]).sum())
    for at, (unit, running, mw) in enumerate(
        zip(units, rows["in_service"], rows["delivered_mw"], strict=True)
    ):
        lowest_mw, highest_mw = unit.p_min_mw or 0.0, unit.p_max_mw or 0.0
        # A huge rating that stands for no limit must not hide a breach of the other end.
        size_mw = min(max(highest_mw, -lowest_mw), total_mw)
        tolerance_mw = max(size_mw * tolerance_percent / 100, _NEGLIGIBLE_MW)
        if running and not lowest_mw - tolerance_mw <= mw <= highest_mw + tolerance_mw:
            kind, limit = ("overload", highest_mw) if mw > highest_mw else ("underload", lowest_mw)
            found.append(
                Violation(
                    element="unit", index=at, name=str(unit.name), kind=kind, value=mw, limit=limit
                )
            )
    return found


def _count(states: Iterable[Totals | None]) -> int | None:
    """None if any network had no solution."""
    counts = [len(state.violations) if state else -1 for state in states]
    return None if -1 in counts else sum(counts)


def _rounds(agreement: Agreement) -> Rows:
    rounds = agreement.rounds
    answers = [checked.answer for checked in rounds]

    def extremes(kind: str) -> list[float | None]:
        worst = min if kind == "undervoltage" else max
        return [
            worst(
                (each.extremes[kind] for each in answer.every_verdict if kind in each.extremes),
                default=None,
            )
            for answer in answers
        ]

    return {
        "round": [answer.round for answer in answers],
        "power_flow_solved": [answer.solved for answer in answers],
        "violations": [len(answer.violations) if answer.solved else None for answer in answers],
        "watched": [sum(len(each.limits) for each in answer.every_verdict) for answer in answers],
        "vm_min_pu": extremes("undervoltage"),
        "vm_max_pu": extremes("overvoltage"),
        "loading_max_percent": extremes("overload"),
        "residual_kw": [checked.moved_kw for checked in rounds],
        "residual_per_kwh": [checked.moved_per_kwh for checked in rounds],
        "residual_pu": [checked.moved_pu for checked in rounds],
        "mechanism_converged": [checked.proposal.converged for checked in rounds],
        "binding": [checked is agreement.binding for checked in rounds],
    }


class _NetworkRecords:
    """`sites` is None for a network that has no homes."""

    def __init__(
        self, name: str, layout: Layout, sites: list[Site] | None, interval_minutes: int
    ) -> None:
        self._interval_minutes = interval_minutes
        self._name, self.has_homes = name, sites is not None
        buses, branches, taps = layout.buses, layout.branches, layout.taps
        self._bus_labels = self._labels(buses, bus="index", name="name", phase="phase")
        self._branch_labels = self._labels(
            branches, element="table", element_index="index", name="name", phase="phase"
        )
        self._tap_labels = self._labels(taps, element="table", trafo="index", phase="phase")
        # How each site's power is shared among the rows of its bus.
        at_site = np.array(
            [
                [bus.index == index and phase in ("", bus.phase) for bus in buses]
                for index, phase in sites or []
            ]
        )
        self._site_shares = (
            at_site / at_site.sum(axis=1, keepdims=True) if sites else np.zeros((len(buses),) * 2)
        )
        self._no_buses, self._no_branches = [np.nan] * len(buses), [np.nan] * len(branches)

    def _labels(self, labels: Iterable[object], **fields: str) -> Rows:
        listed = list(labels)
        columns: Rows = {
            column: [getattr(label, field) for label in listed] for column, field in fields.items()
        }
        return {"network": [self._name] * len(listed)} | columns

    def tables(self, agreement: Agreement, receipt: Receipt) -> Tables:
        agreed, delivered, buses = receipt.agreed, receipt.delivered, receipt.buses
        as_delivered = receipt.delivered_buses
        of_homes = receipt.sites.kva @ self._site_shares
        return {
            "violations": self._violations(agreement, receipt),
            "buses": self._bus_labels
            | {
                "vm_pu": agreed.vm_pu if agreed else self._no_buses,
                "p_kw": buses.p_kw if buses else self._no_buses,
                "q_kvar": buses.q_kvar if buses else self._no_buses,
                "homes_p_kw": of_homes.real,
                "homes_q_kvar": of_homes.imag,
                "delivered_vm_pu": delivered.vm_pu if delivered else self._no_buses,
                "delivered_p_kw": as_delivered.p_kw if as_delivered else self._no_buses,
                "delivered_q_kvar": as_delivered.q_kvar if as_delivered else self._no_buses,
            },
            "branches": self._branch_labels
            | {
                "in_service": receipt.in_service,
                "loading_percent": agreed.loading_percent if agreed else self._no_branches,
                "delivered_loading_percent": delivered.loading_percent
                if delivered
                else self._no_branches,
            },
            "taps": self._tap_labels | {"tap_pos": receipt.taps},
        }

    def _violations(self, agreement: Agreement, receipt: Receipt) -> Rows:
        def identity(violation: Violation) -> tuple[str, int, str, str]:
            return violation.element, violation.index, violation.phase, violation.kind

        verdicts = {
            each.answer.round: each.answer.verdicts[self._name] for each in agreement.rounds
        }
        stages: list[tuple[str, int | None, str | None, Totals | None]] = [
            ("base", None, None, receipt.base),
            *(("round", number, None, each.state) for number, each in verdicts.items()),
            *(
                ("plan", number, format_clock(step * self._interval_minutes), later.state)
                for number, each in verdicts.items()
                for step, later in each.ahead.items()
            ),
            ("final", None, None, receipt.agreed),
            ("delivered", None, None, receipt.delivered),
        ]
        found = [
            (stage, number, time, each)
            for stage, number, time, state in stages
            if state
            for each in state.violations
        ]
        violations = [row[-1] for row in found]
        preexisting = (
            {identity(each) for each in receipt.base.violations} if receipt.base else set()
        )
        fields = {name: name for name in ("name", "phase", "kind", "value", "limit")}
        return self._labels(violations, element="element", element_index="index", **fields) | {
            "unit": [_MEASURES.get(each.element, "percent") for each in violations],
            "stage": [row[0] for row in found],
            "round": [row[1] for row in found],
            "plan_time": [row[2] for row in found],
            "preexisting": [row[0] != "plan" and identity(row[-1]) in preexisting for row in found],
        }
