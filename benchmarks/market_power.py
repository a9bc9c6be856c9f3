"""The market power study over many seeds, against the paper and a separate calculation.

Run `python benchmarks/market_power.py [SEEDS]`. It exits with 1 if a gate is missed.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import gridparley

# Energy alone and no ramps, as in the separate calculation. Four-hour slots then change nothing.
STUDY = {
    "negotiation.grid": "none",
    "units.*.ramp_mw_per_min": 1e4,
    "wholesale.day_ahead_minutes": 240,
    **{f"wholesale.{k}_share": 0.0 for k in ("regulation_up", "regulation_down", "spinning")},
}
FREE = {"wholesale.mitigation.enabled": False}
# Its settings, and the rise in payment and in cost, in percent, that it must come near, if any.
CASES = {
    "unmitigated": (FREE, 8.2, 0.35),
    "proxy 1.10": ({}, 7.2, 0.26),
    "proxy 1.00": ({"wholesale.mitigation.proxy_factor": 1.0}, 3.1, 0.30),
    "random, unmitigated": (FREE | {"wholesale.strategy": "random"}, 8.0, 0.35),
    "load-serving": ({"variant": "load-serving"}, None, None),
}
BENCHMARK = (1415.705e6, 1240.861e6)


def study(settings: dict[str, object], seed: int) -> list[float]:
    """The rises in payment, cost and the largest unit's profit, the owners' late markup,
    and the sums at cost.
    """
    variant = settings.pop("variant", None)
    with tempfile.TemporaryDirectory() as folder:
        results = gridparley.run(
            "market-power-mitigation",
            out=Path(folder, "run"),
            seed=seed,
            variant=variant,
            settings=STUDY | settings,
        )
    days, units = results.market_days, results.unit_days
    largest = units[units.capacity_mw == units.capacity_mw.max()]
    rises = [
        100 * (table[key].sum() / table[f"competitive_{key}"].sum() - 1)
        for table, key in ((days, "payment"), (days, "cost"), (largest, "profit"))
    ]
    owners = units[units.unit.isin(["unit-30", "unit-38"]) & (units.day >= len(days) - 30)]
    return [
        *rises,
        100 * (owners.factor.mean() - 1),
        days.competitive_payment.sum(),
        days.competitive_cost.sum(),
    ]


def main(seeds: int) -> int:
    means, missed = {}, []
    print(f"Rise over offers at cost, in percent: mean and deviation of {seeds} seeds")
    print(f"{'':22}{'payment':>16}{'cost':>16}{'largest profit':>16}{'markup 30, 38':>16}")
    for name, (settings, payment, cost) in CASES.items():
        found = np.array([study(dict(settings), seed) for seed in range(seeds)])
        mean = means[name] = found.mean(axis=0)
        cells = (f"{m:.2f} ± {s:.2f}" for m, s in zip(mean[:4], found.std(axis=0), strict=False))
        print(f"{name:22}" + "".join(f"{cell:>16}" for cell in cells), flush=True)
        if payment and (abs(mean[0] - payment) > 1 or abs(mean[1] - cost) > 0.1):
            missed.append(f"{name}: expected {payment} and {cost}")
    free, mitigated = means["unmitigated"], means["proxy 1.10"]
    print(f"At cost: {free[4] / 1e6:.3f} million paid, {free[5] / 1e6:.3f} million of cost")
    if not np.allclose(free[4:], BENCHMARK, rtol=1e-4):
        missed.append(f"at cost: expected {BENCHMARK}")
    if not ((free[:2] > mitigated[:2]) & (mitigated[:2] > 0)).all():
        missed.append("mitigation should lower payment and cost, but not to those at cost")
    print("\n".join(f"MISSED {each}" for each in missed) or "All gates are met.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 8))
