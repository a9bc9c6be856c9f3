"""What AGC and the loads that it follows did to the networks, on the mean and at their extremes."""

from dataclasses import dataclass, replace

import numpy as np

from gridparley.arrays import Floats
from gridparley.control.roster import Roster
from gridparley.grid.layout import DcModel
from gridparley.negotiation.delivery import PendingCommit
from gridparley.negotiation.messages import Injections, Totals
from gridparley.negotiation.regulation.accounts import Account
from gridparley.negotiation.regulation.calls import load_shares
from gridparley.negotiation.regulation.deployment import deployed
from gridparley.negotiation.regulation.messages import FrequencyRecord, RegulationOrder
from gridparley.tables import Rows, from_tuples

# A smaller swing within an interval is not worth a power flow.
_STILL_MW = 1e-4
_RELIEF_PASSES = 3
_COLUMNS = ("network", "element", "element_index", "name", "phase", "kind", "value", "limit")


@dataclass(frozen=True)
class Movements:
    """Changes of injection at the transmission network's buses."""

    mean_mw: Floats
    """Beyond the agreed state. Batteries are left out, since their feeders carry them."""
    swings_mw: Floats
    """[step, bus], beyond the interval's mean."""


def movements(
    roster: Roster,
    buses: list[int],
    account: Account,
    record: FrequencyRecord,
    sold_mw: Floats,
    interval: int,
) -> Movements:
    """`sold_mw` is [step, contract]. The agreed state already carries its mean."""

    def at_buses(own: list[int], mw: Floats) -> Floats:
        return mw @ (np.array(own)[:, None] == buses).astype(float)

    settings, unmet_share = roster.settings, roster.unmet_share[:, None]
    units_mw = record.output_mw - 2 * unmet_share * account.late_mw
    units_mw[:, roster.slack] -= record.slack_surplus_mw
    units_mw -= roster.by_seller(account.sold_mw)

    load_mw = account.bus_load_mw
    loads_mw = np.array(record.spread_mw) @ load_shares(roster, buses, load_mw)
    # Of an event that no unit was dispatched for, the load itself gives way late.
    weights = np.maximum(load_mw, 1e-12)
    loads_mw += (
        unmet_share * (account.sudden_mw - 2 * account.late_mw.sum()) * weights / weights.sum()
    )
    loads_mw += at_buses([e.bus for e in settings.disturbances], roster.disturbance_mw(interval))
    loads_mw += at_buses([e.bus for e in settings.contracts], sold_mw - account.sold_mw)

    by_step_mw = at_buses(roster.buses, units_mw) - loads_mw
    of_rotors_mw = at_buses(roster.buses, np.array(record.inertial_mw))
    return Movements(
        mean_mw=(at_buses(roster.buses, units_mw * ~roster.is_battery) - loads_mw).mean(axis=0),
        swings_mw=by_step_mw - by_step_mw.mean(axis=0) + of_rotors_mw,
    )


def relieve_slack(
    pending: PendingCommit,
    network: str,
    roster: Roster,
    buses: list[int],
    account: Account,
    record: FrequencyRecord,
    order: RegulationOrder,
) -> Account:
    """The frequency model does not know what its own moves add to the losses. The slack unit
    takes that up as far as it can, and the other generators the rest, by the room they have left.
    """
    slack, (up_mw, down_mw) = roster.slack, np.array(order.room_mw)
    others = ~roster.is_battery & (np.arange(len(up_mw)) != slack)
    places = [buses.index(bus) for bus in roster.buses]
    for _ in range(_RELIEF_PASSES):
        if (state := pending.settled().receipts[network].delivered) is None:
            break
        moved_mw = account.unsettled_mw(roster, record)
        moved_mw[slack] += state.input_kw / 1e3 - order.slack_mw
        excess_mw = (moved_mw - np.clip(moved_mw, -down_mw, up_mw))[slack]
        left_mw = others * np.maximum(up_mw - moved_mw if excess_mw > 0 else down_mw + moved_mw, 0)
        if min(abs(excess_mw), left_mw.sum()) < _STILL_MW:
            break
        taken_mw = left_mw * np.clip(excess_mw / left_mw.sum(), -1, 1)
        pending.add(network, 1e3 * np.bincount(places, taken_mw, len(buses)).astype(float))
        account = replace(account, relief_mw=account.relief_mw + taken_mw)
    return account


def momentary_violations(
    pending: PendingCommit,
    network: str,
    dc: DcModel,
    swings_mw: Floats,
    batteries_kw: dict[str, Floats],
    ends_s: Floats,
) -> Rows:
    """The worst reading of each limit that is broken at some step. `pending` holds the means.

    The steps solved are those at which a branch's DC flow or a bus's injection is highest or
    lowest. `batteries_kw` is by feeder: its batteries' swings as [step, site].
    """
    per_mw = np.reshape(dc.per_mw, (-1, swings_mw.shape[1]))
    signals = np.hstack([swings_mw, swings_mw @ per_mw.T])
    signals = signals[:, np.ptp(signals, axis=0) > _STILL_MW]
    steps = sorted({*signals.argmax(axis=0).tolist(), *signals.argmin(axis=0).tolist()})
    verdicts = deployed(pending, network, list(swings_mw[steps])) if steps else []
    states = [(network, step, each.state) for step, each in zip(steps, verdicts, strict=True)]
    voltages = {step: pending.source_voltages_pu(at.vm_pu) for _, step, at in states if at}
    return _table(states + _feeder_states(pending, voltages, batteries_kw), ends_s)


def _feeder_states(
    pending: PendingCommit, voltages: dict[int, dict[str, float]], batteries_kw: dict[str, Floats]
) -> list[tuple[str, int, Totals | None]]:
    """Each feeder at the extremes of its source voltage and of its batteries' output."""
    extremes = {}
    for name in next(iter(voltages.values()), ()):
        signals = [{step: each[name] for step, each in voltages.items()}]
        if name in batteries_kw:
            signals.append({step: batteries_kw[name][step].sum() for step in voltages})
        extremes[name] = sorted({f(s, key=s.__getitem__) for s in signals for f in (min, max)})
    states = []
    for turn in range(max(map(len, extremes.values()), default=0)):
        steps, orders = {n: e[turn] for n, e in extremes.items() if e[turn:]}, dict(pending.orders)
        for name, step in steps.items():
            kva = (orders[name].delivered or orders[name].setpoints).kva
            kva += batteries_kw[name][step] if name in batteries_kw else 0
            orders[name] = orders[name].model_copy(
                update={"delivered": Injections.of(kva), "delivered_vm_pu": voltages[step][name]}
            )
        receipts = pending.preview(orders=orders).receipts
        states += [(name, step, receipts[name].delivered) for name, step in steps.items()]
    return states


def _table(states: list[tuple[str, int, Totals | None]], ends_s: Floats) -> Rows:
    worst: dict[tuple[str, int | None], tuple[float, tuple[object, ...]]] = {}
    row: tuple[object, ...]
    for network, step, state in states:
        if state is None:
            row = (network, "network", None, network, "", "diverged", None, None, None)
            worst.setdefault((network, None), (0.0, (*row, ends_s[step])))
        for each in state.violations if state else []:
            if (excess := abs(each.value - each.limit)) > worst.get((network, each.id), (0.0,))[0]:
                row = (network, each.element, each.index, each.name, each.phase, each.kind)
                unit = "pu" if each.element == "bus" else "percent"
                worst[network, each.id] = excess, (*row, each.value, each.limit, unit, ends_s[step])
    return from_tuples((*_COLUMNS, "unit", "elapsed_s"), [row for _, row in worst.values()])
