"""A study's repeated clearing against pandapower's DC optimal power flow, on the 39-bus case."""

import logging
import sys
import time
from dataclasses import replace

import numpy as np
import pandapower as pp
from measure import judge

import gridparley
from gridparley.markets.wholesale.day_ahead import clear_day_ahead
from gridparley.negotiation.forward_side import ForwardSide
from gridparley.negotiation.transmission_side import TransmissionSide

CLEARINGS = 60


def main() -> int:
    logging.disable(logging.WARNING)
    study = gridparley.load_scenario("market-power-mitigation")
    layout, units = TransmissionSide(study).layout, study.scenario.units
    setting, net = ForwardSide(study, {}, layout).setting, pp.from_json_string(layout.network_json)
    costs, load_mw = setting.costs, net.load.p_mw.copy()
    for unit in units:
        net[unit.element].loc[unit.index, ["min_p_mw", "max_p_mw"]] = unit.p_min_mw, unit.p_max_mw
    row_of = {(row.et, row.element): row.Index for row in net.poly_cost.itertuples()}
    rows = [row_of[unit.element, unit.index] for unit in units]

    random, seconds, worst, congested = np.random.default_rng(0), np.zeros(3), 0.0, 0
    # The first clearing compiles the model, once for a study, and is not timed.
    for number in range(CLEARINGS + 1):
        scale, factor = random.uniform(0.55, 1.0), random.uniform(1, 1.16, len(units))
        offers = replace(costs, per_mwh=factor * costs.per_mwh, per_mw2h=factor * costs.per_mw2h)
        reserves = setting.forecast(scale * setting.bulk.load_mva.real, np.zeros(0))
        energy = replace(reserves, required_mw=np.zeros(3))
        net.load["p_mw"] = scale * load_mw
        net.poly_cost.loc[rows, "cp1_eur_per_mw"] = offers.per_mwh
        net.poly_cost.loc[rows, "cp2_eur_per_mw2"] = offers.per_mw2h

        marks = [time.process_time()]
        pp.rundcopp(net)
        marks.append(time.process_time())
        (found,) = clear_day_ahead(offers, [energy], setting.bulk.dc, setting.rules)
        marks.append(time.process_time())
        clear_day_ahead(offers, [reserves], setting.bulk.dc, setting.rules)
        marks.append(time.process_time())
        if number:
            seconds += np.diff(marks)
            worst = max(worst, np.abs(found.lmp_per_mwh - net.res_bus.lam_p.to_numpy()).max())
            congested += np.ptp(found.lmp_per_mwh) > 1e-3

    theirs, ours, with_reserves = 1e3 * seconds / CLEARINGS
    print(f"{CLEARINGS} clearings with random loads and offers, {congested} of them congested")
    print(f"  rundcopp {theirs:.1f} ms, ours {ours:.2f} ms, with reserves {with_reserves:.2f} ms")
    met = [
        judge("times faster", theirs / ours, least=10),
        judge("largest difference in a price, per MWh", worst, most=1e-3),
    ]
    print(f"  times faster with reserves, which rundcopp lacks: {theirs / with_reserves:.3g}")
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
