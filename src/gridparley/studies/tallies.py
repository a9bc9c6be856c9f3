"""The large tables of a run, folded part by part into a row for each party or interval."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridparley.results.reader import Results, scan


class Tallies:
    """A sum is NaN if any of its terms is."""

    def __init__(self, results: Results) -> None:
        self._results = results

    @cached_property
    def agents(self) -> Any:
        labels = dict.fromkeys(("role", "network", "count"), "first")
        sums = dict.fromkeys(
            ("income", "payoff", "shed_kw", "missed_charging_kw", "unmet_kwh"), "sum"
        )
        return self._folded("agents", ["agent"], labels | sums)

    @cached_property
    def users(self) -> Any:
        return self.agents[self.agents.role != "utility"]

    @cached_property
    def agents_by_interval(self) -> Any:
        return self._folded(
            "agents", ["interval"], {"income": "sum", "payoff": "sum", "delivered_kw": "nansum"}
        )

    @cached_property
    def devices(self) -> Any:
        states = dict.fromkeys(("energy_kwh", "temperature_c"), "last")
        sums = dict.fromkeys(("p_kw", "q_kvar", "used_kwh", "unmet_kwh"), "sum")
        return self._folded("devices", ["agent", "device"], states | sums)

    @cached_property
    def payments(self) -> Any:
        return self._folded("settlement", ["payer", "payee"], {"amount": "sum"}).reset_index()

    @cached_property
    def behind_meters_kw(self) -> Any:
        """By interval, as agreed: what participants inject at their buses, but not at a meter."""
        at_buses = self._folded("buses", ["interval"], {"homes_p_kw": "sum"}).homes_p_kw
        # A utility's row is empty here.
        return at_buses - self._folded("agents", ["interval"], {"agreed_kw": "nansum"}).agreed_kw

    @cached_property
    def extremes(self) -> Any:
        """By interval, as agreed."""
        buses = self._folded("buses", ["interval"], {"vm_pu": ["min", "max"]})
        branches = self._folded("branches", ["interval"], {"loading_percent": "max"})
        found = pd.concat([buses, branches], axis=1).reindex(self._results.intervals.interval)
        return found.set_axis(["vm_min_pu", "vm_max_pu", "loading_max_percent"], axis=1)

    def _folded(self, table: str, keys: list[str], folds: dict[str, Any]) -> Any:
        steps = {
            column if isinstance(hows, str) else f"{column} {how}": (
                column,
                how.removeprefix("nan"),
            )
            for column, hows in folds.items()
            for how in ([hows] if isinstance(hows, str) else hows)
        }
        again = {name: how for name, (_, how) in steps.items()}
        # pandas skips NaN, but an infinity survives every sum.
        gaps = {column: np.inf for column, how in folds.items() if how == "sum"}
        columns, done = [*keys, *folds], []
        for part in scan(self._results, table, columns):
            part = part.reindex(columns=columns).fillna(gaps)
            if "vm_pu" in part:
                # A bus without supply reads zero.
                part = part[part.vm_pu > 0]
            done.append(part.groupby(keys, sort=False).agg(**steps))
            done = [pd.concat(done).groupby(keys, sort=False).agg(again)]
        if not done:
            return pd.DataFrame(columns=[*keys, *steps], dtype=float).set_index(keys)
        return done[0].assign(**{name: done[0][name].replace(np.inf, np.nan) for name in gaps})
