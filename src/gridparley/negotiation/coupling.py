"""Joins the wholesale market to the feeders' markets and to the transmission network."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.grid.layout import Layout, TransmissionLayout
from gridparley.markets.settlement import Ledger
from gridparley.markets.wholesale import records
from gridparley.markets.wholesale.accounts import Trade
from gridparley.markets.wholesale.operator import Operator
from gridparley.markets.wholesale.terms import Dispatch
from gridparley.negotiation.area import Area, Cleared, feedback
from gridparley.negotiation.forward_side import ForwardSide
from gridparley.negotiation.messages import Answer, Boundary, Injections, Order, Receipt
from gridparley.negotiation.retailer import Retailer
from gridparley.negotiation.system_tables import FeederAccount, system_tables
from gridparley.scenario.files import SystemStudy
from gridparley.tables import Tables, side_by_side

_POWER_FLOW_NOISE_MW = 1e-5


@dataclass(frozen=True)
class Wholesale:
    """One round's wholesale outcome. Arrays are by feeder."""

    dispatch: Dispatch
    order: Order
    source_vm_pu: Floats
    retail_lmp_per_mwh: Floats


class Coupling:
    def __init__(
        self,
        study: SystemStudy,
        areas: dict[str, Area],
        layouts: dict[str, Layout],
        layout: TransmissionLayout,
    ) -> None:
        self._system = system = study.scenario
        self.name, self._areas, self._layouts = study.network_name, areas, layouts
        self._buses = [bus.index for bus in layout.buses]
        self.forward = ForwardSide(study, layouts, layout)
        self.operator = Operator(self.forward.setting)
        self._retailers = [
            Retailer(
                feeder,
                int(bus),
                areas.get(feeder.name),
                layouts.get(feeder.name),
            )
            for feeder, bus in zip(system.feeders, self.operator.feeder_buses, strict=True)
        ]
        self._ratios = np.array([feeder.substation_ratio for feeder in system.feeders])
        # What the last interval ended with, as the next one's first guess.
        self._source_vm_pu = self._ratios.copy()
        self._surprise_mw = np.zeros(len(system.feeders))

    def _forecast_mw(self, steps: range) -> Floats:
        return np.array([retailer.forecast_mw(steps) for retailer in self._retailers])

    def open(self, interval: int) -> None:
        """Before the feeders' markets open, because their plans look at day-ahead prices."""
        time, retail_minutes = self._system.time, self._system.wholesale.retail_minutes
        step = time.step(interval)
        if interval == 0 or step % time.steps_per_day == 0:
            prices = self.forward.plan_day(step, self._forecast_mw)[:, self.operator.feeder_buses]
            for feeder, retailer, day_ahead in zip(
                self._system.feeders, self._retailers, prices.T, strict=True
            ):
                if area := self._areas.get(feeder.name):
                    area.market.expect(*retailer.retail_prices(day_ahead))
        self.operator.open(interval, self.forward.stand(step, self._forecast_mw))
        self._added_mw = np.zeros(len(self._system.units))
        self._exported_mw = np.zeros(len(self._system.feeders))
        self._expected_mw = self._forecast_mw(range(step, step + 1))
        self._tariffs_move = (
            interval == 0
            or not retail_minutes
            or step * time.interval_minutes % retail_minutes == 0
        )
        for retailer in self._retailers:
            retailer.open()

    def withhold(self, mw: Floats) -> None:
        """Capacity by unit that is sold elsewhere, and so is not on offer in the open interval."""
        self.operator.hold_back(mw)

    def add_output(self, mw: Floats, feeders_mw: Floats | float = 0.0) -> None:
        """Mean output by unit and by feeder in the open interval that another market pays for."""
        self._added_mw = self._added_mw + mw
        self._exported_mw = self._exported_mw + feeders_mw

    def run_alone(self, interval: int) -> Tables:
        """An interval of the forward markets, with no power flow."""
        return self.forward.run_alone(interval, self.operator)

    def clear(self, last: tuple[Wholesale, dict[str, Cleared], Answer] | None) -> Wholesale:
        """Clear the wholesale market, and set the feeders' tariffs from it."""
        operator = self.operator
        if last is None:
            imports_mw, source_vm_pu = self._expected_mw + self._surprise_mw, self._source_vm_pu
            dispatch = operator.clear(operator.at_buses(imports_mw), [], None, None)
        else:
            dispatch, source_vm_pu = self._clear_again(*last)
        for retailer, lmp in zip(
            self._retailers, dispatch.lmp_per_mwh[operator.feeder_buses], strict=True
        ):
            retailer.follow(float(lmp) if self._tariffs_move else retailer.lmp_per_mwh)
        order = Order(
            setpoints=Injections.of(1e3 * operator.setpoints_mva(dispatch)), wants_losses=True
        )
        return Wholesale(
            dispatch, order, source_vm_pu, np.array([each.lmp_per_mwh for each in self._retailers])
        )

    def _clear_again(
        self, last: Wholesale, cleared: dict[str, Cleared], answer: Answer
    ) -> tuple[Dispatch, Floats]:
        operator, verdict = self.operator, answer.verdicts[self.name]
        imports_mw = np.array(answer.imports.p_kw) / 1e3
        at_kva = last.order.setpoints.kva - 1e3 * operator.at_buses(imports_mw)
        assert verdict.state
        at_kva[operator.costs.bus[operator.is_slack]] += verdict.state.input_kw
        bids = [
            retailer.bid(
                mw,
                cleared.get(feeder.name),
                feeder.name in cleared and bool(answer.verdicts[feeder.name].limits),
            )
            for feeder, retailer, mw in zip(
                self._system.feeders, self._retailers, imports_mw.tolist(), strict=True
            )
            if self._tariffs_move
        ]
        fixed_mw = operator.at_buses(imports_mw * (not bids))
        grid = feedback(verdict, at_kva, np.arange(len(self._buses)))
        vm_pu = np.array(verdict.state.vm_pu)
        return operator.clear(fixed_mw, bids, grid, last.dispatch), self._ratios * vm_pu[
            operator.feeder_buses
        ]

    def boundaries(self, wholesale: Wholesale) -> dict[str, Boundary]:
        return {
            feeder.name: Boundary(vm_pu=vm_pu, lmp_per_mwh=lmp)
            for feeder, vm_pu, lmp in zip(
                self._system.feeders,
                wholesale.source_vm_pu.tolist(),
                wholesale.retail_lmp_per_mwh.tolist(),
                strict=True,
            )
        }

    def _unforeseen_mw(self, receipt: Receipt) -> Floats:
        """By bus: what shunts and loads drew beyond their nominal power, at the agreed voltages."""
        operator = self.operator
        if not (receipt.agreed and receipt.buses):
            return np.zeros(len(self._buses))
        drawn_kw = (receipt.sites.kva - receipt.buses.kva).real
        drawn_kw[operator.costs.bus[operator.is_slack]] += receipt.agreed.input_kw
        mw = drawn_kw / 1e3 - (operator.native_mva - operator.step_mva).real + operator.fixed_mw
        return np.where(np.abs(mw) > _POWER_FLOW_NOISE_MW, mw, 0.0)

    def commit(
        self, wholesale: Wholesale, answer: Answer, of_feeders: dict[str, Tables], ledger: Ledger
    ) -> Tables:
        system, operator, dispatch = self._system, self.operator, wholesale.dispatch
        operator.commit(dispatch)
        agreed_kva, imports_mw = answer.agreed_imports.kva, np.array(answer.imports.p_kw) / 1e3
        self._source_vm_pu, self._surprise_mw = (
            wholesale.source_vm_pu,
            agreed_kva.real / 1e3 - self._expected_mw,
        )
        for retailer, lmp in zip(
            self._retailers, wholesale.retail_lmp_per_mwh.tolist(), strict=True
        ):
            retailer.lmp_per_mwh = lmp

        # The slack unit follows whatever the others and the forecast errors leave.
        made_mw = dispatch.energy_mw.copy()
        if delivered := answer.receipts[self.name].delivered:
            made_mw[operator.is_slack] = delivered.input_kw / 1e3
        metered = Trade(
            "real_time",
            dispatch,
            made_mw,
            dispatch.reserve_mw,
            operator.native_mva.real - dispatch.shed_mw,
            operator.fixed_mw
            - dispatch.curtailed_mw
            - self._unforeseen_mw(answer.receipts[self.name]),
            imports_mw + self._exported_mw,
        )
        records.settle(ledger, operator, metered)
        accounts = [
            FeederAccount(
                feeder=feeder,
                tables=of_feeders.get(feeder.name),
                other_load_kw=answer.receipts[feeder.name].other_load_kw
                - self._layouts[feeder.name].generation_kw
                if feeder.name in of_feeders
                else 0.0,
                agreed_kva=complex(agreed_kva[at]),
                delivered_mw=float(imports_mw[at]),
                day_ahead_mw=float(operator.position.feeders_mw[at]),
                source_vm_pu=float(wholesale.source_vm_pu[at]),
                lmp_per_mwh=float(dispatch.lmp_per_mwh[operator.feeder_buses[at]]),
            )
            for at, feeder in enumerate(system.feeders)
        ]
        of_wholesale = side_by_side(
            [
                records.tables(operator, metered, ledger, self._added_mw),
                self.forward.market.tables(),
            ]
        )
        return system_tables(self.name, of_wholesale, ledger, accounts, system.time.interval_h)
