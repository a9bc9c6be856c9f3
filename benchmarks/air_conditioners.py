"""Retail pricing: whether time and memory grow no faster than the number of air conditioners.

With `paper`, it checks the paper's results instead, which takes some minutes.
"""

import sys
import time
import tracemalloc
from collections.abc import Iterator
from statistics import fmean
from typing import Any

import numpy as np

import gridparley
from gridparley.markets.retail.market import RetailMarket

SIZES = (200, 2000)
NOISE = 1.25
"""How far a ratio may exceed that of the sizes, for the noise of a shared machine."""
SCALED = {
    "dp": {"probes": 20, "max_rounds": 6},
    "q-learning": {"probes": 6, "max_rounds": 2, "episodes": 60},
}
POPULATIONS = {
    "no response": {"policy": "hold"},
    "mild": {"policy": "q-learning", "comfort_weight": [0.0, 1.0]},
    "active": {"policy": "q-learning", "comfort_weight": [0.0, 0.5]},
}
SEEDS = (1, 2, 3)


def plan_day(options: dict[str, Any], homes: int | None = None, **changes: Any) -> dict[str, Any]:
    """The tables of a day's plan, made without a grid."""
    settings = {f"mechanisms.retail-pricing.{key}": value for key, value in options.items()}
    settings |= {"homes.*.count": homes // 4} if homes else {}
    market = RetailMarket(
        gridparley.load_scenario("retail-demand-response", settings=settings, **changes)
    )
    market.open(0)
    clearing = market.clear()
    return market.commit(clearing, market.deliver(clearing))


def cost(policy: str, homes: int) -> tuple[float, float]:
    """Seconds of CPU and peak MB. Tracing slows a run, so each has its own."""
    options, started = {"policy": policy} | SCALED[policy], time.process_time()
    plan_day(options, homes)
    seconds = time.process_time() - started
    tracemalloc.start()
    plan_day(options, homes)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return seconds, peak_mb


def scaling() -> Iterator[tuple[str, bool]]:
    plan_day({"policy": "hold"})  # Imports must not count.
    for policy in SCALED:
        small, large = (cost(policy, homes) for homes in SIZES)
        for unit, few, many in zip(("s", "MB"), small, large, strict=True):
            most = SIZES[1] / SIZES[0] * (NOISE if unit == "s" else 1.0)
            figures = f"{few:.3g} {unit} to {many:.3g} {unit}, ratio {many / few:.2f}"
            yield f"{policy}: {figures} (at most {most:g})", many / few <= most


def figures(options: dict[str, Any], **changes: Any) -> dict[str, float]:
    tables = plan_day(options, **changes)
    hours, exchanges = tables["retail_hours"], tables["retail_exchanges"]
    price, wholesale, kw = hours["price_per_kwh"], hours["wholesale_per_kwh"], hours["hvac_kw"]
    total_kw = kw + hours["fixed_kw"]
    return {
        "bill": price @ kw,
        "profit": (price - wholesale) @ total_kw,
        "hvac profit": (price - wholesale) @ kw,
        "energy": kw.sum(),
        "hvac peak": kw.max(),
        "peak": total_kw.max(),
        "peak to average": total_kw.max() / total_kw.mean(),
        "correlation": np.corrcoef(price, wholesale)[0, 1],
        "error": np.nanmean(exchanges["error_percent"]),
    }


def paper() -> Iterator[tuple[str, bool]]:
    """Each line is of no response, mild and active homes. Profit pricing is a mean over seeds."""
    runs = [[figures(each, seed=seed) for seed in SEEDS] for each in POPULATIONS.values()]
    means = [{name: fmean(run[name] for run in own) for name in own[0]} for own in runs]

    def of(name: str, found: list[dict[str, float]] = means, note: str = "") -> tuple[str, Any]:
        values = np.array([each[name] for each in found])
        return f"{name}{note}: {' / '.join(f'{value:.4g}' for value in values)}", values

    for name, printed_kw in (("hvac peak", 800), ("peak", 2134)):
        line, values = of(name)
        yield line, abs(values[0] / printed_kw - 1) <= 0.05
    line, bills = of("bill")
    yield line, all(np.diff(bills) < 0) and all(abs(bills / [653, 570.3, 512.4] - 1) <= 0.12)
    for name in ("profit", "hvac profit"):
        line, profits = of(name)
        yield line, all(np.diff([*profits, 0]) < 0)
    line, correlations = of("correlation")
    yield line, correlations[2] > correlations[0]
    yield of("energy")[0], True
    line, errors = of("error", note=", linear")
    yield line, all(errors[1:] <= [9.95, 27.89])

    flat = [
        figures({"comfort_weight": [0.0, 1.0]} | each, variant="peak")
        for each in POPULATIONS.values()
    ]
    line, peaks = of("peak", flat, ", flattened with PV")
    yield line, all(peaks[1:] <= 0.97 * peaks[0])
    yield of("peak to average", flat)[0], True

    neural = [figures(each | {"model": "neural"}) for each in POPULATIONS.values()]
    line, errors = of("error", neural, ", neural")
    yield line, all(errors[1:] <= [6.08, 14.66])
    yield of("profit", neural, ", neural")[0], True


if __name__ == "__main__":
    outcomes = []
    for line, is_met in paper() if sys.argv[1:] == ["paper"] else scaling():
        outcomes.append(is_met)
        print(line + ("" if is_met else "  MISSED"), flush=True)
    sys.exit(0 if all(outcomes) else 1)
