"""How often each of the paper's trends holds, over seeds and other choices of the stand-ins.

The six homes break no limit, so the market runs here without the grid.
"""

import pandas as pd

import gridparley
from gridparley.markets import HomeMarket

GOOD, BAD = ["home-1", "home-3", "home-6"], ["home-4", "home-5"]
SEEDS = range(1, 6)
CHOICES = {
    "as shipped": {},
    "home 2 at 7 kW": {"homes.home-2.load.peak_kw": 7.0},
    "5 s refresh": {"delivery.refresh_s": 5.0},
}


def day(variant, seed, settings):
    study = gridparley.load_scenario(
        "ieee13-game-paper", variant=variant, seed=seed, settings=settings
    )
    market, rows = HomeMarket(study), []
    for interval in range(288):
        market.open(interval)
        clearing = market.clear()
        rows.append(pd.DataFrame(market.commit(clearing, market.deliver(clearing))["agents"]))
    totals = pd.concat(rows).groupby("agent")[["payoff", "generated_kw", "award_kw"]].sum()
    return totals.join(rows[-1].set_index("agent").filter(["reputation_percent"]))


def trends(seed, settings):
    full, half, none, alone = (
        day(variant, seed, settings)
        for variant in (None, "half-reputation", "no-reputation", "no-trade")
    )
    gain = (full - alone).filter(like="home", axis=0)
    sold = [each.award_kw[BAD].sum() for each in (full, half, none)]
    earned = [each.payoff[GOOD].sum() for each in (full, half, none)]
    return {
        "every home's payoff rises": (gain.payoff > 0).all(),
        "home 2's least, in percent": (gain.payoff / alone.payoff.abs()).idxmin() == "home-2",
        "home 2's least, in money": gain.payoff.idxmin() == "home-2",
        "the utilities' payoff falls": ((full - alone).payoff.filter(like="utility") < 0).all(),
        "every home but 2 generates more": (gain.generated_kw.drop("home-2") > 0).all(),
        "homes 1, 3 and 6 gain reputation": (full.reputation_percent[GOOD] > [50, 45, 40]).all(),
        "home 4 loses reputation": full.reputation_percent["home-4"] < 30,
        "home 5 loses reputation": full.reputation_percent["home-5"] < 30,
        "bad forecasters sell more at half, then no weight": sold[0] < sold[1] < sold[2],
        "good ones earn less at half and at no weight": earned[0] > max(earned[1:]),
        "good ones earn less at no weight than at half": earned[1] > earned[2],
    }


if __name__ == "__main__":
    held = {
        name: pd.DataFrame([trends(seed, settings) for seed in SEEDS]).sum()
        for name, settings in CHOICES.items()
    }
    print(f"Seeds, of {len(SEEDS)}, in which the trend holds:")
    print(pd.DataFrame(held).to_string())
