"""The rows that every market writes, for participants with a meter and little else in common."""

from dataclasses import dataclass, field

import numpy as np

from gridparley.markets.curtailment import COLUMNS, Curtailment
from gridparley.markets.settlement import Ledger
from gridparley.tables import Tables, from_tuples, one_row, stack


@dataclass(frozen=True)
class Device:
    """Injection is positive. What does not apply is NaN."""

    device: str
    p_kw: float
    q_kvar: float = np.nan
    energy_kwh: float = np.nan
    soc: float = np.nan
    temperature_c: float = np.nan
    unmet_kwh: float = np.nan


@dataclass(frozen=True)
class Party:
    """One interval of a participant, or of a group of like ones together. Injection is positive."""

    name: str
    role: str
    bus: int | None
    agreed_kw: float
    delivered_kw: float
    price_per_kwh: float
    devices: list[Device]
    count: float = 1.0
    running_cost: float = 0.0
    """In the interval: fuel and lost load, less any utility gained."""
    curtailment: Curtailment = field(default_factory=Curtailment)
    load_curtailed_kw: float = 0.0
    """Load that it gave up by choice or by contract, and that is not shed."""
    shed_kw: float = 0.0
    unmet_kwh: float = 0.0
    columns: dict[str, float | str] = field(default_factory=dict)
    """The mechanism's own, for `agents.csv`."""

    @property
    def curtailed(self) -> dict[str, float]:
        """Its renewables by cause, and its load, as columns."""
        return self.curtailment.columns() | {"load_curtailed_kw": self.load_curtailed_kw}


def party_tables(
    parties: list[Party], utility: str, ledger: Ledger, tariff_per_kwh: float, import_cost: float
) -> Tables:
    """A party named as the utility holds its own units. `import_cost` is for the interval."""
    ledger.check_balance()
    net_kw = np.array([each.delivered_kw for each in parties])
    others_kw = net_kw[[each.name != utility for each in parties]]
    own = next((each for each in parties if each.name == utility), None)
    payoff = ledger.income[utility] - (own.running_cost if own else 0.0)
    rows = [one_row(**_agent(each, ledger)) for each in parties if each is not own]
    of_utility = (
        _agent(own, ledger) if own else {"agent": utility, "income": ledger.income[utility]}
    )
    of_utility |= {"role": "utility", "payoff": payoff, "payoff_after_fixed_cost": payoff}
    devices = [(each.name, *vars(device).values()) for each in parties for device in each.devices]
    curtailed = [each.curtailed for each in parties]
    return {
        "intervals": one_row(
            tariff_per_kwh=tariff_per_kwh,
            demand_kw=np.maximum(-others_kw, 0).sum(),
            local_supply_kw=0.0,
            utility_supply_kw=-net_kw.sum(),
            feed_in_kw=np.maximum(others_kw, 0).sum(),
            **{name: sum(each[name] for each in curtailed) for name in COLUMNS},
            shed_kw=sum(each.shed_kw for each in parties),
            unmet_kwh=sum(each.unmet_kwh for each in parties),
            system_cost=sum(each.running_cost for each in parties) + import_cost,
        ),
        "agents": stack([*rows, one_row(**of_utility)]),
        "devices": from_tuples(("agent", *Device.__dataclass_fields__), devices),
        "settlement": ledger.table(),
    }


def _agent(party: Party, ledger: Ledger) -> dict[str, object]:
    payoff = ledger.income[party.name] - party.running_cost
    return {
        "agent": party.name,
        "role": party.role,
        "bus": party.bus,
        "count": party.count,
        "purchase_kw": max(-party.delivered_kw, 0.0),
        "purchase_price_per_kwh": party.price_per_kwh,
        "award_kw": 0.0,
        "feed_in_kw": max(party.delivered_kw, 0.0),
        "agreed_kw": party.agreed_kw,
        "delivered_kw": party.delivered_kw,
        **party.curtailed,
        "shed_kw": party.shed_kw,
        "unmet_kwh": party.unmet_kwh,
        **party.columns,
        "income": ledger.income[party.name],
        "payoff": payoff,
        "payoff_after_fixed_cost": payoff,
    }
