"""Runs side by side: their measures, their gaps, and every reason to doubt the comparison."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import pandas as pd

from gridparley.errors import bad_input, choices
from gridparley.results.verdict import verdict
from gridparley.studies.likeness import differences, modelled_apart, setting_of
from gridparley.studies.lost_load import counts_comfort_otherwise
from gridparley.studies.measures import measure
from gridparley.studies.noise import party_noise
from gridparley.studies.run import Run

YARDSTICK = "dlmp"
_USUAL_BASELINE = "tariff"
# A kWh put back into a store costs more than its price, by the losses of lines and chargers.
_REFILL_FACTOR = 1.15


class Comparison:
    """Welfare is measured against `yardstick`, and each party's gain against `baseline`."""

    def __init__(
        self, runs: list[Run], baseline: str | None = None, stored_per_kwh: float | None = None
    ) -> None:
        self.runs = runs
        self.rivals = heeding = [run for run in runs if not run.ignores_grid] or runs
        """Those that heed the grid, if any do."""

        def first_of(mechanism: str, otherwise: Run) -> Run:
            return next((run for run in heeding if run.mechanism == mechanism), otherwise)

        by_name = {run.name: run for run in runs}
        check_baseline(baseline, list(by_name))
        self.baseline = by_name[baseline] if baseline else first_of(_USUAL_BASELINE, heeding[0])
        self.yardstick = first_of(YARDSTICK, self.baseline)
        prices = self.yardstick.energy_per_kwh
        # One price for all, or equal stores would be worth more in one run than in another.
        self.stored_per_kwh = float(prices.mean()) if stored_per_kwh is None else stored_per_kwh
        self._highest_per_kwh = max(_REFILL_FACTOR * float(prices.max()), self.stored_per_kwh)
        self.measures = {run: measure(run, self.stored_per_kwh) for run in runs}
        usual = setting_of(self.baseline.study)
        self.unlike = {
            run: differences(setting_of(run.study), usual) or modelled_apart(run, self.baseline)
            for run in runs
        }
        """In what each run's scenario differs from the baseline's, other than in its rules."""

    @cached_property
    def totals(self) -> Any:
        """A row for each run."""
        rows = [
            {
                "run": run.name,
                "mechanism": run.mechanism,
                "grid": run.grid,
                "converged": run.converged,
                "unlike": self.unlike[run],
                "gap_to": self.yardstick.name,
                "gap": self._gap(run, "welfare"),
                "gap_percent": 100 * self._gap(run, "welfare") / (self._costs or math.nan),
                **self.measures[run].totals,
                "welfare_leaves_out": " ".join(self.measures[run].omissions),
                "folder": str(run.results.folder),
            }
            for run in self.runs
        ]
        return pd.DataFrame(rows, index=[run.name for run in self.runs])

    @cached_property
    def parties(self) -> Any:
        """A row for each run and party. One that a run does not have pays and gains nothing."""
        tables = {run: self.measures[run].parties for run in self.runs}
        names = list(dict.fromkeys(name for table in tables.values() for name in table.index))
        tables = {run: table.reindex(names, fill_value=0.0) for run, table in tables.items()}
        before, rows = tables[self.baseline], []
        noises = {run: party_noise(run, tables[run], self.stored_per_kwh) for run in self.runs}
        for run, table in tables.items():
            gain = table.surplus - before.surplus
            gain = gain if run.span == self.baseline.span else gain * math.nan
            noise = noises[run].clip(lower=noises[self.baseline]) + 1e-6
            outcome = pd.Series("", table.index).case_when(
                [(gain > noise, "gains"), (gain < -noise, "loses"), (gain.notna(), "same")]
            )
            rows.append(table.assign(gain_over=self.baseline.name, gain=gain, outcome=outcome))
        keys = [run.name for run in self.runs]
        return pd.concat(rows, keys=keys, names=["run", "party"]).reset_index()

    @property
    def _costs(self) -> float:
        return abs(self.measures[self.yardstick].totals["welfare"])

    def _gap(self, run: Run, name: str) -> float:
        if run.span != self.yardstick.span:
            return math.nan
        return self.measures[self.yardstick].totals[name] - self.measures[run].totals[name]

    def noise(self, *runs: Run) -> float:
        """The largest difference in welfare between these runs that means nothing."""
        return max(self.measures[run].totals["welfare_noise"] for run in runs)

    def leaders(self, stored_per_kwh: float | None = None) -> list[Run]:
        """The rival of the highest welfare, and those within noise of it, in the runs' order."""
        change = 0.0 if stored_per_kwh is None else stored_per_kwh - self.stored_per_kwh
        welfare = {
            run: self.measures[run].totals["welfare"]
            + change * self.measures[run].totals["stored_kwh"]
            for run in self.rivals
        }
        best = max(welfare, key=welfare.__getitem__)
        return [run for run in welfare if welfare[best] - welfare[run] <= self.noise(best, run)]

    @property
    def lead_rests_on_stores(self) -> bool:
        """Whether a value of stored energy from zero to its dearest refill gives other leaders."""
        leaders = set(self.leaders())
        return any(leaders.isdisjoint(self.leaders(price)) for price in (0, self._highest_per_kwh))

    def is_in_doubt(self, run: Run) -> bool:
        return any(self._doubts_about(run))

    def doubts(self) -> Iterator[str]:
        """What makes a run no fair rival."""
        for run in self.runs:
            yield from self._doubts_about(run)

    def _doubts_about(self, run: Run) -> Iterator[str]:
        own_version = self.baseline.results.summary["versions"]["gridparley"]
        summary = run.results.summary
        if not run.is_complete:
            count = f"{len(run.intervals)} of {summary['intervals_planned']} intervals"
            yield f"{run.name} is not complete ({summary['status']}): it has {count}."
        elif not run.converged:
            yield f"{run.name}: {verdict(summary)[0]}"
        if math.isnan(self.measures[run].totals["welfare"]):
            yield f"{run.name} has no welfare, since a power flow had no solution."
        if counts_comfort_otherwise(run):
            yield f"{run.name} is from a release that undercounted lost comfort. Run it again."
        if unlike := self.unlike[run]:
            yield f"{run.name} is unlike {self.baseline.name} in {unlike}."
        if run.span != self.baseline.span:
            yield (
                f"{run.name} covers other hours than {self.baseline.name}, "
                "so no gap or gain is given between them."
            )
        if (version := summary["versions"]["gridparley"]) != own_version:
            yield f"{run.name} was run by gridparley {version}, not {own_version}."

    def notes(self) -> Iterator[str]:
        """What to know before quoting a gap."""
        ahead, fragile = [], []
        for run in self.runs:
            if run not in self.rivals or self.is_in_doubt(run) or self.is_in_doubt(self.yardstick):
                continue
            gap, kwh = self._gap(run, "welfare"), self._gap(run, "stored_kwh")
            noise = self.noise(run, self.yardstick)
            ends = [
                gap + kwh * (price - self.stored_per_kwh) for price in (0, self._highest_per_kwh)
            ]
            if min(ends) < -noise and max(ends) > noise:
                fragile.append(f"{run.name} (at {self.stored_per_kwh - gap / kwh:.3g} per kWh)")
            if gap < -noise and self.yardstick.mechanism == YARDSTICK:
                ahead.append(run.name)
        if ahead:
            yield (
                f"{YARDSTICK} is the best in each interval at the homes' own offers, but not "
                f"over a whole run. Here it is behind {', '.join(ahead)}."
            )
        if fragile:
            yield (
                f"Energy left in store is valued at {self.stored_per_kwh:.3g} per kWh. Another "
                f"value would reverse the gap of {', '.join(fragile)}."
            )
        scenarios = [scenario for run in self.rivals for _, _, scenario in run.feeders()]
        if len(self.rivals) > 1 and any(
            home.forecast_error for scenario in scenarios for home in scenario.homes
        ):
            yield (
                "This is one draw of the forecast errors. To see whether a gap holds over seeds, "
                "use sweep --mechanisms with --seeds."
            )
        yield from self.omissions()

    def omissions(self) -> Iterator[str]:
        """What welfare leaves out, with the runs' names where that is not true of all."""
        for line in dict.fromkeys(
            line for each in self.measures.values() for line in each.omissions
        ):
            names = [run.name for run, each in self.measures.items() if line in each.omissions]
            yield line if len(names) == len(self.runs) else f"{', '.join(names)}: {line}"


def check_baseline(name: str | None, names: list[str]) -> None:
    if name is not None and name not in names:
        raise bad_input("--baseline", "", f"no run '{name}'. {choices(name, names)}")


def broken_limits(run: Run) -> Any:
    """Each limit that is broken as agreed, with its worst reading; the most often broken first."""
    found = run.results.violations
    found = found[found.stage == "final"] if "stage" in found else found
    if found.empty:
        return found
    keys = ["network", "element", "element_index", "phase", "kind"]
    found = found.assign(excess=(found.value / found.limit - 1).abs())
    found["intervals"] = found.groupby(keys).interval.transform("nunique")
    worst = found.sort_values("excess", ascending=False).drop_duplicates(keys)
    return worst.sort_values("intervals", ascending=False, kind="stable")
