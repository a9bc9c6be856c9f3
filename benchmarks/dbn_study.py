"""The table of docs/dbn-bidding.md: the paper's four cases, through the wholesale market.

Usage: dbn_study.py [WARM_UP_DAYS [SCORED_DAYS [SEED]]]
"""

import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from dbn_cases import CASES, price_at_usual_load, run_case

PAPER = {
    "capacity HHI": {1: 0.2, 2: 0.072},
    "mean price": {1: 32.95, 2: 16.44},
    "price sd": {1: 2.37, 2: 1.24},
    "mean markup": {1: 1.886, 2: 0.835},
    "hour_ahead markup_error_percent": {1: 3.83, 3: 4.95, 4: 10},
    "hour_ahead markup_error_per_mwh": {1: 0.3},
    "hour_ahead demand_error_percent": {1: 2.34},
    "day_ahead markup_error_percent": {3: 11.24, 4: 15},
    "day_ahead demand_error_percent": {1: 7},
    "demand_markup_correlation": {1: 0.765, 2: 0.729},
    "profit of all in 60 h": {4: 10_000},
    "the same, day-ahead market only": {4: 8_800},
    "gain from hour-ahead, per unit-year": {1: 90_000},
}


def measure(case, days, scored_days, seed):
    began = time.process_time()

    def run(changes):
        settings = {"wholesale.warm_up_days": days} | changes
        return run_case(case, settings, intervals=24 * scored_days, seed=seed)

    def of_stages(results, strategy):
        found = dict(results.summary["best_response"][strategy])
        stages = {stage: found.pop(stage) for stage in ("hour_ahead", "day_ahead")}
        return found | {
            f"{stage} {name}": value for stage, own in stages.items() for name, value in own.items()
        }

    results = run({})
    bids, prices = results.bids, results.forward
    capacity_mw = results.unit_days.groupby("unit").capacity_mw.first()
    profit_per_h = bids.profit.sum() / len(prices)
    figures = {
        "capacity HHI": results.summary["market_power"]["capacity_hhi"],
        "mean load, share of capacity": prices.demand_mw.mean() / capacity_mw.sum(),
        "mean price": prices.balancing_per_mwh.mean(),
        "price at a load of 52 %": price_at_usual_load(results, case),
        "price sd": prices.balancing_per_mwh.std(),
        "price minus truthful price": (
            prices.balancing_per_mwh - prices.competitive_per_mwh
        ).mean(),
        "mean markup": bids.markup_per_mwh.mean(),
        "Lerner index": results.summary["market_power"]["lerner_index"],
        "share of hours with a pivotal unit": bids.groupby("interval").pivotal.any().mean(),
        "profit of all in 60 h": 60 * profit_per_h,
    } | of_stages(results, "dbn")
    if case in (1, 3):
        repeated = of_stages(run({"wholesale.strategy": "persistence"}), "persistence")
        figures |= {
            f"persistence: {name}": value
            for name, value in repeated.items()
            if "markup_error_percent" in name or name == "best_profit_percent"
        }
    if case in (1, 4):
        alone_per_h = run({"wholesale.hour_ahead": False}).bids.profit.sum() / len(prices)
        figures["the same, day-ahead market only"] = 60 * alone_per_h
        gain_per_h = (profit_per_h - alone_per_h) / len(capacity_mw)
        figures["gain from hour-ahead, per unit-year"] = 8760 * gain_per_h
    return figures | {"CPU s": time.process_time() - began}


def main(days=201, scored_days=30, seed=1):
    found = {}
    for case in CASES:
        print(f"Running case {case} of {len(CASES)}", file=sys.stderr, flush=True)
        # The paper gives no day-ahead figure for fifteen units, which take longest to train.
        found[case] = measure(case, min(days, 13) if case == 2 else days, scored_days, seed)

    def cell(name, case):
        ours, paper = found[case].get(name), PAPER.get(name, {}).get(case)
        return ("-" if ours is None else f"{ours:.5g}") + (f" ({paper:g})" if paper else "")

    print("product (paper)", *(f"case {case}" for case in CASES), sep=" | ")
    for name in found[1]:
        print(name, *(cell(name, case) for case in CASES), sep=" | ")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
