"""Brings a pandapower net into the form in which all that it states takes effect.

Each step yields notes on what it changed, and finds nothing to do the second time.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandapower as pp

from gridparley.arrays import Bools, Complexes
from gridparley.grid import pf_options, table_checks, unused
from gridparley.grid.tables import in_service, listed, numbers, size_mva

# Per unit on the net's whole load, so raising a reactance to it moves no voltage by more.
LEAST_REACTANCE_PU = 1e-7
_ZIP_SHARES = [f"const_{kind}_{part}_percent" for kind in "zi" for part in "pq"]


def complete(net: Any, source: str) -> Any:
    """The net, with `import_notes` on all that is changed or not used. Raises `InputError`."""
    table_checks.check_tables(net, source)
    table_checks.fill_idle_gaps(net)
    earlier = net.get("import_notes")
    notes = [
        *(map(str, earlier) if isinstance(earlier, list) else ()),
        *pf_options.keep_model_options(net, source),
        *_type_taps(net),
        *_make_loads(net),
        *_raise_reactances(net),
        *unused.notes(net),
    ]
    net["import_notes"] = list(dict.fromkeys(notes))
    return net


def _type_taps(net: Any) -> Iterator[str]:
    """pandapower ignores a tap changer that has no type, or lacks any of its figures."""
    for table, tap in (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap")):
        frame = net[table]
        if f"{tap}_pos" not in frame or frame.empty:
            continue
        position, neutral, percent, degree = (
            numbers(frame, f"{tap}_{name}")
            for name in ("pos", "neutral", "step_percent", "step_degree")
        )
        kind, side = frame.reindex(columns=[f"{tap}_changer_type", f"{tap}_side"]).T.to_numpy()
        has_side = _among(side, "hv", "lv", "mv" if table == "trafo3w" else "lv")
        by_ratio, by_angle = np.abs(percent) > 0, np.abs(degree) > 0
        whole = has_side & ~np.isnan(position - neutral) & (by_ratio | by_angle)
        by_table = numbers(frame, f"{tap}_dependency_table") == 1
        untyped = whole & ~by_table & ~_among(kind, "Ratio", "Symmetrical", "Ideal")
        ideal = ~by_ratio | (numbers(frame, f"{tap}_phase_shifter") == 1)
        for name, rows in (("Ratio", untyped & ~ideal), ("Ideal", untyped & ideal)):
            if rows.any():
                frame[f"{tap}_changer_type"] = kind = np.where(rows, name, kind)
                yield (
                    f"The taps of {listed(net, table, rows)} have no {tap}_changer_type, "
                    f"without which pandapower ignores them. They act as {name}."
                )
        if (at_star := (numbers(frame, "tap_at_star_point") == 1) & np.isnan(degree)).any():
            frame.loc[at_star, "tap_step_degree"] = 0.0
        moved = in_service(frame) & (np.abs(position - np.nan_to_num(neutral)) > 0)
        acts = whole & (by_ratio | _among(kind, "Ideal")) | (by_table & has_side)
        if (idle := moved & ~acts).any():
            yield (
                f"The {tap}_pos of {listed(net, table, idle)} has no effect: "
                f"it needs {tap}_side, {tap}_neutral and {tap}_step_percent."
            )
        lowest, highest = np.sort([numbers(frame, f"{tap}_{end}") for end in ("min", "max")], 0)
        if (beyond := moved & acts & ((position < lowest) | (position > highest))).any():
            yield f"The {tap}_pos of {listed(net, table, beyond)} is beyond its range, and is used."


def _among(values: Any, *names: str) -> Bools:
    return np.array([isinstance(value, str) and value in names for value in values], dtype=bool)


def _make_loads(net: Any) -> Iterator[str]:
    """Motors and wards become loads, which are scaled and paid for like any other."""
    motor = net.motor
    if (live := in_service(motor)).any():
        mw = motor.pn_mech_mw * motor.loading_percent / motor.efficiency_percent * motor.scaling
        _add_loads(net, "motor", live, mw * (1 + 1j * np.tan(np.arccos(motor.cos_phi))))
        motor["in_service"] = False
        yield f"Counted among its loads: {listed(net, 'motor', live)}."
    for table in ("ward", "xward"):
        frame, powers = net[table], ["ps_mw", "qs_mvar", "pz_mw", "qz_mvar"]
        if not (live := in_service(frame) & (frame[powers] != 0).any(axis=1).to_numpy()).any():
            continue
        _add_loads(net, table, live, frame.ps_mw + 1j * frame.qs_mvar)
        for index, row in frame[live & ((frame.pz_mw != 0) | (frame.qz_mvar != 0))].iterrows():
            pp.create_shunt(net, row.bus, row.qz_mvar, row.pz_mw, name=f"{table} {index}")
        frame.loc[live, powers] = 0.0
        yield (
            f"Counted among its loads, generators and shunts: the power of "
            f"{listed(net, table, live)}."
        )
    net.ward["in_service"] = False


def _add_loads(net: Any, table: str, rows: Bools, mva: Complexes) -> None:
    # pandapower applies a bus's mean ZIP shares to all that is there, so the mean must not move.
    shares = net.load[in_service(net.load)].groupby("bus")[_ZIP_SHARES].mean()
    for (index, bus), power in zip(net[table].bus[rows].items(), mva[rows], strict=True):
        name = f"{table} {index}"
        if power.real < 0:
            pp.create_sgen(net, bus, -power.real, -power.imag, name=name)
        elif power:
            own = shares.loc[bus].to_dict() if bus in shares.index else {}
            pp.create_load(net, bus, power.real, power.imag, name=name, **own)


def _raise_reactances(net: Any) -> Iterator[str]:
    """pandapower divides by each reactance, and rounding swamps the flow in a tiny one."""
    per_mva = LEAST_REACTANCE_PU / size_mva(net)

    def least_ohm(buses: Any) -> Any:
        return per_mva * net.bus.vn_kv[buses].to_numpy(float) ** 2

    line, trafo, switch = net.line, net.trafo, net.switch
    least_percent = 100 * per_mva * trafo.sn_mva
    floors = [
        ("line", "x_ohm_per_km", least_ohm(line.from_bus) * line.parallel / line.length_km),
        ("impedance", "xft_pu", per_mva * net.impedance.sn_mva),
        ("impedance", "xtf_pu", per_mva * net.impedance.sn_mva),
        ("xward", "x_ohm", least_ohm(net.xward.bus)),
        ("switch", "z_ohm", least_ohm(switch.bus) * ((switch.et == "b") & (switch.z_ohm > 0))),
        ("trafo", "vk_percent", least_percent),
    ]
    for table, column, least in floors:
        frame = net[table]
        resistance = numbers(frame, "vkr_percent") if table == "trafo" else 0.0
        if table == "trafo":
            # Any less would be lost in rounding beside the resistance.
            least = np.maximum(least, 1e-6 * np.abs(resistance))
        reactance = np.sqrt(np.abs(numbers(frame, column) ** 2 - resistance**2))
        if (rows := in_service(frame) & np.asarray(reactance < least / 2)).any():
            frame[column] = np.where(rows, np.hypot(least, resistance), frame[column])
            yield (
                f"The reactance of {listed(net, table, rows)} is next to none, and is raised "
                f"to about {LEAST_REACTANCE_PU:g} pu so that pandapower can solve it."
            )
