"""Each network's elements, and all their readings, packed small enough for a page."""

import base64
import json
import zlib
from collections import defaultdict
from typing import Any

import numpy as np

from gridparley.arrays import Floats
from gridparley.results.names import NETWORKS
from gridparley.results.report.diagram import diagram_of
from gridparley.results.report.excerpt import Excerpt

_LEVELS = 2**16 - 3
_STEP_PU, _STEP_PERCENT, _STEP_PER_KWH, _STEP_PER_MWH = 1e-5, 0.01, 1e-4, 0.01


def networks_data(excerpt: Excerpt, layouts: dict[str, Any]) -> dict[str, Any]:
    """Like networks share one shape."""
    vm_pu = _readings(excerpt, "buses", "vm_pu")
    loading = _readings(excerpt, "branches", "loading_percent")
    in_service = _readings(excerpt, "branches", "in_service") if excerpt.results.lmps.size else {}
    prices = _retail_prices(excerpt, next(iter(layouts)))
    shapes: dict[str, int] = {}
    networks = []
    for name, layout in layouts.items():
        buses = list(dict.fromkeys(bus["index"] for bus in layout["buses"]))
        diagram = diagram_of(excerpt.results.folder / NETWORKS / f"{name}.json", buses)
        shape = json.dumps({"buses": layout["buses"], "branches": layout["branches"]} | diagram)
        price = None
        if name == next(iter(layouts)) and not excerpt.results.lmps.empty:
            lmps = excerpt.by_interval(
                excerpt.rows("lmps", ["bus", "lmp_per_mwh"]), "bus", "lmp_per_mwh"
            )
            price = _prices(lmps, _STEP_PER_MWH, "nodal price per MWh")
        elif name in prices:
            price = _prices(prices[name], _STEP_PER_KWH, "price per kWh")
        branches = loading.get(name, np.zeros((len(excerpt.intervals), 0)))
        networks.append(
            {
                "name": name,
                "shape": shapes.setdefault(shape, len(shapes)),
                # A bus without supply reads zero, which would flatten the picture.
                "voltage": _packed(np.where(vm_pu[name] > 0, vm_pu[name], np.nan), _STEP_PU),
                "loading": _packed(
                    np.where(in_service.get(name, 1), branches, np.nan), _STEP_PERCENT
                ),
                "price": price,
            }
        )
    return {"networks": networks, "shapes": list(map(json.loads, shapes))}


def _readings(excerpt: Excerpt, table: str, column: str) -> dict[str, Floats]:
    """By network, as [interval, element]."""
    parts = defaultdict(list)
    for part in excerpt.parts(table, ["network", column]):
        for name, rows in part.groupby("network", sort=False)[column]:
            parts[name].append(rows.to_numpy(np.float32))
    return {
        name: np.concatenate(own).reshape(len(excerpt.intervals), -1) for name, own in parts.items()
    }


def _retail_prices(excerpt: Excerpt, first: str) -> dict[str, Any]:
    """By network, for each bus with participants: what buyers pay, with the bus's charge."""

    def at_buses(part: Any) -> Any:
        placed = part.fillna({"network": first, "charge_per_kwh": 0.0}).dropna(subset="bus")
        return placed.drop_duplicates(["interval", "network", "bus"])

    paid = ["purchase_price_per_kwh", "tariff_per_kwh"]
    own = excerpt.rows("feeders" if excerpt.results.lmps.size else "intervals", ["network", *paid])
    own = own.assign(
        network=own.network.astype(object).fillna(first),
        price=own[paid].astype(float).bfill(axis=1).iloc[:, 0],
    )
    base = excerpt.by_interval(own, "network", "price")
    charges = excerpt.rows(
        "agents",
        ["network", "bus", "charge_per_kwh"],
        lambda part: at_buses(part.astype({"network": "string"})),
    )
    return {
        name: excerpt.by_interval(
            rows.drop_duplicates(["interval", "bus"]), "bus", "charge_per_kwh"
        ).add(base[name], axis=0)
        for name, rows in charges.groupby("network")
        if name in base and base[name].notna().any()
    }


def _prices(wide: Any, step: float, unit: str) -> dict[str, Any]:
    return _packed(wide.to_numpy(float), step) | {"buses": list(map(int, wide)), "unit": unit}


def _packed(readings: Floats, step: float) -> dict[str, Any]:
    """Each element's changes over time, in whole steps, deflated. `diagram.js` undoes it."""
    known = np.isfinite(readings)
    lowest, highest = (
        (float(readings[known].min()), float(readings[known].max())) if known.any() else (0.0, 0.0)
    )
    step = max(step, (highest - lowest) / _LEVELS)
    # On round numbers, so that rounding takes no reading across its limit.
    lowest = round(lowest / step) * step
    levels = np.where(known, np.round((readings - lowest) / step) + 1, 0).astype(np.int64)
    changes = (np.diff(levels.T, prepend=0) + 128).astype("<u2")
    # Low bytes, then high bytes, of which most are zero.
    planes = changes.ravel().view(np.uint8).reshape(-1, 2).T.tobytes()
    return {
        "lowest": lowest,
        "highest": highest,
        "step": step,
        "bytes": base64.b64encode(zlib.compress(planes)).decode(),
    }
