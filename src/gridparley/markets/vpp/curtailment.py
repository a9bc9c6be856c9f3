"""Why a virtual power plant left renewables unused."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.curtailment import Curtailment, split_at_limit
from gridparley.markets.vpp.scheduler import Schedule
from gridparley.markets.vpp.terms import own_ranges


def unused_kw(schedule: Schedule) -> Floats:
    """The expected curtailment, by slot and member."""
    outlook = schedule.outlook
    return (outlook.mean(outlook.renewable_kw) - schedule.expected_kw("output")).round(6)


def causes(dispatch: Schedule, without_limits_kw: float) -> list[Curtailment]:
    """By member, in the first slot. They dispatch as one, so they share each cause pro rata."""
    each_kw = unused_kw(dispatch)[0]
    if (total_kw := float(each_kw.sum())) <= 0:
        return [Curtailment()] * len(each_kw)
    by_limit_kw, rest_kw = split_at_limit(total_kw, total_kw, without_limits_kw)
    least_kw = np.sum(own_ranges(dispatch.terms, dispatch.outlook, None)["purchase"][0])
    uncut_kw = dispatch.draw_kw[0].sum() - total_kw
    by_contract_kw = min(max(round(least_kw - uncut_kw, 5), 0.0), rest_kw)
    # While energy has a price, only the penalty for leaving the bid makes them waste it.
    cause = "by_forecast_kw" if dispatch.outlook.real_time_per_kwh[0, 0] > 0 else "by_price_kw"
    parts = {
        "by_limit_kw": by_limit_kw,
        "by_connection_kw": by_contract_kw,
        cause: max(round(rest_kw - by_contract_kw, 4), 0.0),
    }
    scale = 1 / (sum(parts.values()) or 1.0)
    return [
        Curtailment(**{name: part * scale * kw for name, part in parts.items()}) for kw in each_kw
    ]
