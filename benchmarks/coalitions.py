"""How few coalitions the core needs, and the paper's trends on stand-in data.

Exits 1 unless 10 aggregators are allocated with under a tenth of all coalitions as rows. `--check`
also solves all 1,022 of them, to confirm the result. `--studies` adds the tables in docs/vpp.md.
"""

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridparley.markets.vpp import Core, shapley_value
from gridparley.markets.vpp.game import subset_sums

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from vpp_cases import game_of, paper_case

TRENDS = {
    "risk_weight": (0.1, 0.5, 0.9),
    "energy_share": (0.2, 0.6, 0.9),
    "deviation_penalty_per_kwh": (0.005, 0.05, 0.15),
}


def allocate(members, scenarios=30):
    started = time.process_time()
    core = Core(game := game_of(*paper_case(members, scenarios=scenarios)))
    splits = core.front(11)
    for_front = core.generated
    splits += [core.on_front(0.5), core.nucleolus()]
    print(
        f"{members} members, {scenarios} scenarios, {game.everyone - 1:,} coalitions: "
        f"{for_front} rows for the front, {core.generated} with the nucleolus, "
        f"{game.costed - 1} solved, {time.process_time() - started:.0f} s of CPU",
        flush=True,
    )
    return core, splits


def confirmed(core, splits):
    game = core.game
    costs, shapley = game.every_cost(), core.assess(shapley_value(game))
    gap = max(
        abs((costs - subset_sums(each.shares))[1:-1].min() - each.least_saving) for each in splits
    )
    print(f"Against every coalition, the least savings differ by at most {gap:.2g}.")
    print(f"The Shapley value's least saving is {shapley.least_saving:.2f}.")
    return gap < 1e-3


def studies():
    for key, values in TRENDS.items():
        for value in values:
            game = game_of(*paper_case(6, **{key: value}))
            fairest, stablest = Core(game).front(2)
            in_order = (np.argsort(game.alone) == np.argsort(fairest.shares)).all()
            print(
                f"{key} {value}: saves {100 - 100 * game.total / game.alone.sum():.1f} %, "
                f"least spread {100 * fairest.spread:.2f} %, greatest least saving "
                f"{stablest.least_saving:.2f}, fairest shares ranked as costs alone: {in_order}"
            )
    for energy_share, factor in ((0.6, 1.1), (0.0, 1.1), (0.0, 1.4)):
        costs = []
        for may_sell in (False, True):
            terms, outlook = paper_case(6, energy_share, may_sell=may_sell)
            game = game_of(terms, replace(outlook, renewable_kw=factor * outlook.renewable_kw))
            costs.append(np.array([game.total, game.alone.sum()]))
        joint, alone = costs[0] - costs[1]
        print(
            f"energy share {energy_share}, renewables x {factor}: selling saves {joint:.2f} "
            f"together and {alone:.2f} alone",
            flush=True,
        )
    for size in ((10, 50), (15, 30), (20, 30)):
        allocate(*size)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    parser.add_argument("--studies", action="store_true")
    arguments = parser.parse_args()
    core, splits = allocate(10)
    met = core.generated < (core.game.everyone - 1) / 10 and all(each.in_core for each in splits)
    print(
        f"In the core, with under a tenth of the coalitions as rows: {'met' if met else 'MISSED'}"
    )
    if arguments.check:
        met &= confirmed(core, splits)
    if arguments.studies:
        studies()
    sys.exit(0 if met else 1)
