"""The negotiation's and the grid's rows in the results."""

import numpy as np

from gridparley.grid.layout import Layout
from gridparley.grid.limits import Violation
from gridparley.negotiation.loop import Agreement
from gridparley.negotiation.messages import Receipt, sites_of
from gridparley.scenario.clock import MINUTES_PER_DAY, format_clock
from gridparley.scenario.schema import Scenario
from gridparley.tables import Rows, Tables, from_tuples, one_row

_VIOLATION_COLUMNS = (
    *("network", "stage", "round"),
    *("element", "element_index", "name", "phase", "kind", "value", "limit", "unit", "preexisting"),
)


class GridRecords:
    def __init__(self, scenario: Scenario, network: str, layout: Layout) -> None:
        self._time, self._network = scenario.time, network
        buses, branches, taps = layout.buses, layout.branches, layout.taps
        self._bus_labels: Rows = {
            "network": [network] * len(buses),
            "bus": [bus.index for bus in buses],
            "name": [bus.name for bus in buses],
            "phase": [bus.phase for bus in buses],
        }
        self._branch_labels: Rows = {
            "network": [network] * len(branches),
            "element": [branch.table for branch in branches],
            "element_index": [branch.index for branch in branches],
            "name": [branch.name for branch in branches],
            "phase": [branch.phase for branch in branches],
        }
        self._tap_labels: Rows = {
            "network": [network] * len(taps),
            "element": [tap.table for tap in taps],
            "trafo": [tap.index for tap in taps],
            "phase": [tap.phase for tap in taps],
        }
        # How each site's power is shared among the rows of its bus.
        at_site = np.array(
            [
                [bus.index == index and phase in ("", bus.phase) for bus in buses]
                for index, phase in sites_of(scenario)
            ]
        )
        self._site_shares = at_site / at_site.sum(axis=1, keepdims=True)
        self._no_buses, self._no_branches = [np.nan] * len(buses), [np.nan] * len(branches)

    def tables(self, agreement: Agreement, receipt: Receipt) -> Tables:
        agreed, delivered = receipt.agreed, receipt.delivered
        return {
            "intervals": self._interval(agreement, receipt),
            "rounds": self._rounds(agreement),
            "violations": self._violations(agreement, receipt),
            "buses": self._buses(agreement, receipt),
            "branches": self._branch_labels
            | {
                "loading_percent": agreed.loading_percent if agreed else self._no_branches,
                "delivered_loading_percent": delivered.loading_percent
                if delivered
                else self._no_branches,
            },
            "taps": self._tap_labels | {"tap_pos": receipt.taps},
        }

    def _interval(self, agreement: Agreement, receipt: Receipt) -> Rows:
        minutes = self._time.step(receipt.interval) * self._time.interval_minutes
        first, agreed, delivered = agreement.rounds[0].verdict, receipt.agreed, receipt.delivered
        return one_row(
            day=minutes // MINUTES_PER_DAY,
            time=format_clock(minutes),
            rounds=len(agreement.rounds),
            status=agreement.status.value,
            violations_base=None
            if receipt.base_losses_kw is None
            else len(receipt.base_violations),
            violations_first=len(first.violations) if first.solved else None,
            violations_final=len(agreed.violations) if agreed else None,
            violations_delivered=len(delivered.violations) if delivered else None,
            input_kw=agreed.input_kw if agreed else None,
            losses_kw=agreed.losses_kw if agreed else None,
        )

    def _rounds(self, agreement: Agreement) -> Rows:
        rounds = agreement.rounds
        verdicts = [checked.verdict for checked in rounds]
        return {
            "round": [verdict.round for verdict in verdicts],
            "power_flow_solved": [verdict.solved for verdict in verdicts],
            "violations": [len(verdict.violations) for verdict in verdicts],
            "watched": [len(verdict.limits) for verdict in verdicts],
            "vm_min_pu": [verdict.extremes.get("undervoltage") for verdict in verdicts],
            "vm_max_pu": [verdict.extremes.get("overvoltage") for verdict in verdicts],
            "loading_max_percent": [verdict.extremes.get("overload") for verdict in verdicts],
            "residual_kw": [checked.moved_kw for checked in rounds],
            "residual_per_kwh": [checked.moved_per_kwh for checked in rounds],
            "mechanism_converged": [checked.proposal.converged for checked in rounds],
            "binding": [checked is agreement.binding for checked in rounds],
        }

    def _violations(self, agreement: Agreement, receipt: Receipt) -> Rows:
        def identity(violation: Violation) -> tuple[str, int, str, str]:
            return violation.element, violation.index, violation.phase, violation.kind

        preexisting = set(map(identity, receipt.base_violations))
        stages: list[tuple[str, int | None, list[Violation]]] = [
            ("base", None, receipt.base_violations),
            *(("round", each.verdict.round, each.verdict.violations) for each in agreement.rounds),
            ("final", None, receipt.agreed.violations if receipt.agreed else []),
            ("delivered", None, receipt.delivered.violations if receipt.delivered else []),
        ]
        rows = [
            (
                *(self._network, stage, number),
                *(
                    each.element,
                    each.index,
                    each.name,
                    each.phase,
                    each.kind,
                    each.value,
                    each.limit,
                ),
                "pu" if each.element == "bus" else "percent",
                identity(each) in preexisting,
            )
            for stage, number, violations in stages
            for each in violations
        ]
        return from_tuples(_VIOLATION_COLUMNS, rows)

    def _buses(self, agreement: Agreement, receipt: Receipt) -> Rows:
        setpoints, buses = agreement.binding.proposal.setpoints, receipt.agreed_buses
        of_homes = np.array([setpoints.p_kw, setpoints.q_kvar]) @ self._site_shares
        return self._bus_labels | {
            "vm_pu": receipt.agreed.vm_pu if receipt.agreed else self._no_buses,
            "p_kw": buses.p_kw if buses else self._no_buses,
            "q_kvar": buses.q_kvar if buses else self._no_buses,
            "homes_p_kw": of_homes[0],
            "homes_q_kvar": of_homes[1],
            "delivered_vm_pu": receipt.delivered.vm_pu if receipt.delivered else self._no_buses,
        }
