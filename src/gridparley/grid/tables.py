"""Questions about the tables of a pandapower net."""

from collections.abc import Sized
from typing import Any

import numpy as np
import pandas as pd

from gridparley.arrays import Bools, Complexes, Floats

LOAD_TABLES = ("load", "asymmetric_load")
# The sign of each as an injection.
FIXED_TABLES = {"sgen": 1, "asymmetric_sgen": 1, "storage": -1}
_FACTS_TABLES = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar")
# Elements that are neither a constant power nor a constant admittance.
_BEYOND_FAST_PATH = ("motor", "ward", "xward", "dcline", *_FACTS_TABLES)
_MOST_LISTED = 5


def numbers(frame: Any, column: str) -> Floats:
    """A column that the table may lack, with NaN for what is missing."""
    if column not in frame:
        return np.full(len(frame), np.nan)
    return frame[column].astype("Float64").to_numpy(float, na_value=np.nan)


def names(frame: Any) -> list[str]:
    return [
        "" if missing else str(name)
        for name, missing in zip(frame["name"], frame["name"].isna(), strict=True)
    ]


def has_content(value: Any) -> bool:
    """Whether a cell or a field states anything: it is not missing, empty, zero or false."""
    if isinstance(value, str):
        return value not in ("", "nan", "None")
    if np.isscalar(value):
        return bool(value) and not pd.isna(value)
    if hasattr(value, "shape"):
        return 0 not in value.shape
    return len(value) > 0 if isinstance(value, Sized) else value is not None and value is not pd.NA


def in_service(frame: Any) -> Bools:
    return numbers(frame, "in_service") != 0


def listed(net: Any, table: str, rows: Bools) -> str:
    """Names the first few of the rows, for a note or an error."""
    frame = net[table][rows]
    shown = frame.iloc[:_MOST_LISTED]
    given = names(shown) if "name" in frame else [""] * len(shown)
    text = ", ".join(
        f"{index} ({name})" if name and name != str(index) else str(index)
        for index, name in zip(shown.index, given, strict=True)
    )
    more = len(frame) - len(shown)
    return f"{table} {text}" + (f" and {more} more" if more else "")


def option(net: Any, name: str, default: Any = None) -> Any:
    """One of the power-flow options that the net carries."""
    return net.get("user_pf_options", {}).get(name, default)


def size_mva(net: Any) -> float:
    """The order of the largest flow to expect, and no less than the net's base or 1 MVA."""
    totals = [np.nansum(np.abs(numbers(net[table], "p_mw"))) for table in ("load", "sgen", "gen")]
    return float(max(*totals, net.sn_mva, 1.0))


def power_kva(net: Any, table: str, buses: list[int]) -> Complexes:
    """The table's in-service power at each bus, in the table's own sign convention."""
    frame = net[table]
    phases = ("_a", "_b", "_c") if table.startswith("asymmetric") else ("",)
    mva = sum(numbers(frame, f"p{x}_mw") + 1j * numbers(frame, f"q{x}_mvar") for x in phases)
    active = frame.in_service.to_numpy(bool)
    kva = np.where(active, 1e3 * mva * numbers(frame, "scaling"), 0)
    return sum_by_bus(frame.bus, kva, buses)


def load_kva(net: Any, buses: list[int]) -> Complexes:
    return np.sum([power_kva(net, table, buses) for table in LOAD_TABLES], axis=0)


def generator_kw(net: Any, buses: list[int]) -> Floats:
    gens = net.gen[net.gen.in_service.astype(bool)]
    return sum_by_bus(gens.bus, 1e3 * gens.p_mw * gens.scaling, buses).real


def dcline_kw(net: Any, buses: list[int]) -> Floats:
    """What the DC lines inject at each bus. A negative `p_mw` turns a line round."""
    lines = net.dcline[in_service(net.dcline)]
    sent = lines.p_mw.abs()
    received = sent * (1 - lines.loss_percent / 100) - lines.loss_mw
    at_from, at_to = np.where(lines.p_mw > 0, [-sent, received], [received, -sent])
    return sum_by_bus([*lines.from_bus, *lines.to_bus], 1e3 * np.r_[at_from, at_to], buses).real


def reactive_limits_mvar(gens: Any) -> Floats:
    """The lowest, then the highest, by generator. A missing limit is out of reach."""
    return np.array(
        [
            np.nan_to_num(numbers(gens, name), nan=unset)
            for name, unset in (("min_q_mvar", -1e9), ("max_q_mvar", 1e9))
        ]
    )


def dispatchable_sgens(net: Any) -> Bools:
    """Those with a cost, or marked controllable. MATPOWER's further units at a bus become such."""
    priced = [
        *net.poly_cost.element[net.poly_cost.et == "sgen"],
        *net.pwl_cost.element[net.pwl_cost.et == "sgen"],
    ]
    return net.sgen.index.isin(priced) | (numbers(net.sgen, "controllable") == 1)


def hand_over_generation(net: Any, buses: list[int]) -> Floats:
    """Set the power of every dispatchable unit to zero. Returns what it was, in kW by bus."""
    before_kw = generator_kw(net, buses) + fixed_injection_kva(net, buses).real
    net.gen["p_mw"] = 0.0
    net.sgen.loc[dispatchable_sgens(net), "p_mw"] = 0.0
    return before_kw - fixed_injection_kva(net, buses).real


def fixed_injection_kva(net: Any, buses: list[int]) -> Complexes:
    return np.sum([sign * power_kva(net, table, buses) for table, sign in FIXED_TABLES.items()], 0)


def sum_by_bus(at: Any, values: Complexes, buses: list[int]) -> Complexes:
    totals = dict.fromkeys(buses, 0j)
    for bus, value in zip(at, values, strict=True):
        if bus in totals:
            totals[bus] += value
    return np.array(list(totals.values()))


def voltage_dependent_loads(net: Any) -> Bools:
    shares = [numbers(net.load, name) for name in net.load if name.startswith("const_")]
    counted = in_service(net.load) & bool(option(net, "voltage_depend_loads", True))
    return counted & (np.nan_to_num(shares) != 0).any(axis=0)


def admittance_varies(net: Any) -> bool:
    """Whether the admittance matrix depends on the solution, and not on the taps alone."""
    return bool(option(net, "tdpf")) or any(in_service(net[each]).any() for each in _FACTS_TABLES)


def voltage_holding_devices(net: Any) -> Any:
    """The `bus`, `vm_pu` and `in_service` of the DC line ends and compensators that hold one."""
    vsc = net.vsc[net.vsc.control_mode_ac == "vm_pu"]
    stated = [
        *((net.dcline, f"{end}_bus", f"vm_{end}_pu") for end in ("from", "to")),
        *(
            (frame[numbers(frame, "controllable") != 0], "bus", "set_vm_pu")
            for frame in (net.svc, net.ssc)
        ),
        (vsc, "bus", "control_value_ac"),
    ]
    rows = [
        (*row, True)
        for frame, bus, vm_pu in stated
        for row in frame.loc[in_service(frame), [bus, vm_pu]].itertuples(index=False)
    ]
    return pd.DataFrame(rows, columns=["bus", "vm_pu", "in_service"])


def forms_island(net: Any) -> Bools:
    """Which external grids stand for a unit that holds an island's voltage."""
    return numbers(net.ext_grid, "forms_island") == 1


def tap_changers(net: Any) -> list[tuple[str, int]]:
    return [
        (table, int(index))
        for table in ("trafo", "trafo3w")
        for index in net[table].index[~np.isnan(numbers(net[table], "tap_pos"))]
    ]


def beyond_fast_path(net: Any) -> list[str]:
    """What the net holds that only `runpp` can model."""
    found = [
        f"{table} elements"
        for table in _BEYOND_FAST_PATH
        if net[table].in_service.to_numpy(bool).any()
    ]
    found += ["slack generators"] * bool((net.gen.slack & net.gen.in_service).any())
    found += [f"the option {name}" for name in ("distributed_slack", "tdpf") if option(net, name)]
    if option(net, "enforce_q_lims") and "q_capability_characteristic" in net:
        found.append("capability curves")
    return found + ["voltage-dependent loads"] * bool(voltage_dependent_loads(net).any())
