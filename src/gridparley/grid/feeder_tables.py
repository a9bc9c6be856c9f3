"""Builds the balanced equivalent of a shipped feeder from its published per-phase tables."""

import math
from statistics import fmean
from typing import Any

import pandapower as pp

from gridparley.grid import regulators

_KM_PER_MILE = 1.609344
_KM_PER_FOOT = 0.0003048


def build_feeder(name: str, data: dict[str, Any]) -> Any:
    net = pp.create_empty_network(name, f_hz=data["frequency_hz"], add_stdtypes=False)
    buses = data["buses"]
    names = [bus["name"] for bus in buses]

    def at(rows: list[dict[str, Any]], key: str = "bus") -> list[int]:
        return [names.index(row[key]) for row in rows]

    def mega(rows: list[dict[str, Any]], key: str) -> list[float]:
        return [row[key] / 1e3 for row in rows]

    pp.create_buses(net, len(buses), [bus["vn_kv"] for bus in buses], name=names)
    net.bus["voltage_exempt"] = [bus.get("voltage_exempt", False) for bus in buses]
    pp.create_ext_grid(net, names.index(data["source"]["bus"]), data["source"]["vm_pu"])

    lines = data["lines"]
    per_km = [_balanced_line(data["configurations"][line["configuration"]]) for line in lines]
    pp.create_lines_from_parameters(
        net,
        at(lines, "from"),
        at(lines, "to"),
        length_km=[line["length_ft"] * _KM_PER_FOOT for line in lines],
        name=[f"{line['from']}-{line['to']}" for line in lines],
        **{key: [values[key] for values in per_km] for key in per_km[0]},
    )
    for switch in data["switches"]:
        pp.create_switch(net, names.index(switch["from"]), names.index(switch["to"]), et="b")
    loads = data["loads"]
    pp.create_loads(
        net,
        at(loads),
        mega(loads, "p_kw"),
        mega(loads, "q_kvar"),
        name=[row["bus"] for row in loads],
    )
    for capacitor in data["capacitors"]:
        pp.create_shunt(net, names.index(capacitor["bus"]), q_mvar=-capacitor["q_kvar"] / 1e3)
    for transformer in data["transformers"]:
        _add_transformer(
            net, names.index(transformer["from"]), names.index(transformer["to"]), transformer
        )
    return net


def _balanced_line(configuration: dict[str, Any]) -> dict[str, float]:
    """A line of n phases carries the power of three on n, so its drop grows by 3/n."""
    share = len(configuration.get("r_self_ohm", "ABC")) / 3

    def series_ohm_per_km(part: str) -> float:
        if positive_sequence := configuration.get(f"{part}_ohm"):
            return float(positive_sequence / _KM_PER_MILE)
        mutual = fmean(configuration.get(f"{part}_mutual_ohm", [0]))
        return (fmean(configuration[f"{part}_self_ohm"]) - mutual) / share / _KM_PER_MILE

    return {
        "r_ohm_per_km": series_ohm_per_km("r"),
        "x_ohm_per_km": series_ohm_per_km("x"),
        "c_nf_per_km": configuration.get("c_nf", 0) * share / _KM_PER_MILE,
        "max_i_ka": configuration["ampacity_a"] * share / 1e3,
    }


def _add_transformer(net: Any, hv_bus: int, lv_bus: int, data: dict[str, Any]) -> None:
    tap_changer = {}
    if regulator := data.get("regulator"):
        tap_changer = {
            "tap_side": "lv",
            "tap_changer_type": "Ratio",
            "tap_neutral": 0,
            "tap_min": -regulator["steps"],
            "tap_max": regulator["steps"],
            "tap_step_percent": regulator["step_percent"],
        }
    index = pp.create_transformer_from_parameters(
        net,
        hv_bus,
        lv_bus,
        name=data["name"],
        sn_mva=data["rating_kva"] / 1e3,
        vn_hv_kv=net.bus.vn_kv[hv_bus],
        vn_lv_kv=net.bus.vn_kv[lv_bus],
        vkr_percent=data["r_percent"],
        vk_percent=math.hypot(data["r_percent"], data["x_percent"]),
        pfe_kw=0,
        i0_percent=0,
        **tap_changer,
    )
    if regulator:
        net.trafo.at[index, "tap_pos"] = fmean(regulator["taps"])
        for setting in regulators.SETTINGS:
            net.trafo.at[index, regulators.column(setting)] = float(regulator[setting])
