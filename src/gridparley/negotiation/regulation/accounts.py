"""Settles an interval's regulation and contracts, and gives their rows in the results."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats
from gridparley.control.roster import Roster
from gridparley.markets.ancillary.regulation_operator import DIRECTIONS, Purchase
from gridparley.markets.settlement import Ledger
from gridparley.negotiation.regulation.messages import FrequencyRecord
from gridparley.scenario.schema import NATIVE_LOAD, OPERATOR
from gridparley.tables import Rows, Tables


@dataclass(frozen=True)
class Account:
    purchase: Purchase
    deployment: Rows
    """The awards on trial in the network."""
    barred_mw: Floats
    """[up or down, unit]: what a feeder's limits kept its batteries from offering."""
    loads_mw: Floats
    """[each feeder and then the native load, area]"""
    bus_load_mw: Floats
    sold_mw: Floats
    """By contract."""
    sudden_mw: float
    """The load that events add at the interval's start."""
    late_mw: Floats
    lmp_per_mwh: dict[int, float]
    relief_mw: Floats | float = 0.0
    """What units make in place of a slack unit that is at its limit."""

    def unsettled_mw(self, roster: Roster, record: FrequencyRecord) -> Floats:
        """Each unit's mean output beyond what the wholesale market pays it for."""
        mw = np.mean(record.output_mw, axis=0) - self.late_mw + self.relief_mw
        mw[roster.slack] -= record.slack_surplus_mw
        return mw

    def close(
        self, roster: Roster, record: FrequencyRecord, ledger: Ledger, interval: int
    ) -> Tables:
        system, hours = roster.system, roster.system.time.interval_h
        # A feeder's utility deals for its batteries.
        sellers = [str(unit.name) for unit in system.units]
        sellers += [f"{each.feeder}/utility" for each in roster.settings.batteries]
        buyers = [*(f"{feeder.name}/utility" for feeder in system.feeders), NATIVE_LOAD]
        weights = np.maximum(self.loads_mw, 0)
        weights[-1] += 1e-12
        for direction, earned in zip(DIRECTIONS, self.purchase.payment_per_h, strict=True):
            owed = weights / weights.sum(axis=0) @ roster.by_area(roster.buses, earned)
            ledger.collect_each(sellers, f"regulation_{direction}", 0 * earned, -earned)
            ledger.collect_each(buyers, f"regulation_{direction}", 0 * owed, owed)

        mw = self.unsettled_mw(roster, record) - roster.by_seller(self.sold_mw)
        earned = mw * np.array([self.lmp_per_mwh[bus] for bus in roster.buses])
        ledger.collect_each(sellers, "regulation_energy", -1e3 * mw, -earned)
        ledger.collect(NATIVE_LOAD, "regulation_energy", 1e3 * mw.sum(), earned.sum())
        tables = {
            "regulation_auctions": self.purchase.table(hours),
            "regulation_awards": self._awards(roster, record, hours * earned),
            "regulation_deployment": self.deployment,
            **_traces(roster, record, interval),
        }
        if roster.settings.contracts:
            tables["contracts"] = self._settle_contracts(roster, ledger)
        return tables

    def _settle_contracts(self, roster: Roster, ledger: Ledger) -> Rows:
        """The buyer pays the agreed price, and the nodal prices' difference for the carriage."""
        contracts, mw, lmp = roster.settings.contracts, self.sold_mw, self.lmp_per_mwh
        buyers, units = [each.name for each in contracts], [each.unit for each in contracts]
        price = mw * [each.price_per_mwh for each in contracts]
        carriage = mw * [
            lmp[each.bus] - lmp[roster.buses[seller]]
            for each, seller in zip(contracts, roster.sellers, strict=True)
        ]
        for kind, payees, per_hour in (
            ("contract", units, price),
            ("wheeling", [OPERATOR] * len(units), carriage),
        ):
            ledger.collect_each(buyers, kind, 1e3 * mw, per_hour)
            ledger.collect_each(payees, kind, -1e3 * mw, -per_hour)
        hours = roster.system.time.interval_h
        return {
            "name": buyers,
            "unit": units,
            "p_mw": mw,
            "payment": price * hours,
            "wheeling_payment": carriage * hours,
        }

    def _awards(self, roster: Roster, record: FrequencyRecord, energy_payment: Floats) -> Rows:
        awards, rule = self.purchase.awards, roster.settings.agc.participation
        factors = np.sum(
            [awards.factors(rule, roster.area == at) for at in range(len(roster.areas))], axis=0
        )
        pairs = {
            "barred_{}_mw": self.barred_mw,
            "offered_{}_mw": self.purchase.offered_mw,
            "undeliverable_{}_mw": self.purchase.undeliverable_mw,
            "{}_mw": awards.mw,
            "{}_factor": factors,
        }
        return {
            "unit": roster.names,
            "area": [roster.areas[at] for at in roster.area],
            "fast": roster.fast,
            "offer_per_mwh": awards.per_mwh,
            **{
                name.format(direction): values
                for name, pair in pairs.items()
                for direction, values in zip(DIRECTIONS, pair, strict=True)
            },
            "mean_mw": np.mean(record.output_mw, axis=0),
            "mileage_mw": np.abs(np.diff(record.output_mw, axis=0)).sum(axis=0),
            "capacity_payment": self.purchase.payment_per_h.sum(axis=0)
            * roster.system.time.interval_h,
            "energy_payment": energy_payment,
        }


def _traces(roster: Roster, record: FrequencyRecord, interval: int) -> Tables:
    settings, areas, units = roster.settings, len(roster.areas), len(roster.names)
    ends_s = roster.ends_s(interval)
    extreme_hz, ace_mw = (np.array(record.of_areas[name]) for name in ("extreme_hz", "ace_mw"))
    tables: Tables = {
        "control_areas": {
            "area": roster.areas,
            "lowest_hz": settings.nominal_hz + extreme_hz.min(axis=0),
            "highest_hz": settings.nominal_hz + extreme_hz.max(axis=0),
            "ace_rms_mw": np.sqrt((ace_mw**2).mean(axis=0)),
            "outside_band_s": (np.abs(extreme_hz) > settings.band_hz).sum(axis=0) * settings.step_s,
            "exhausted_s": record.exhausted_s,
            "nominal_hz": [settings.nominal_hz] * areas,
            "band_hz": [settings.band_hz] * areas,
            "stable": [record.stable] * areas,
        },
        "frequency": {
            "area": roster.areas * roster.steps,
            "elapsed_s": ends_s.repeat(areas),
            **{name: np.ravel(rows) for name, rows in record.of_areas.items()},
        },
    }
    if settings.record_units:
        tables["agc"] = {
            "unit": roster.names * roster.steps,
            "elapsed_s": ends_s.repeat(units),
            "setpoint_mw": np.ravel(record.setpoint_mw),
            "output_mw": np.ravel(record.output_mw),
        }
    return tables
