"""For an interval that failed: each limit left broken, and the parties that affect it most."""

from collections import defaultdict
from typing import cast

import numpy as np

from gridparley.grid.layout import Layout
from gridparley.grid.limits import Violation
from gridparley.negotiation.loop import Agreement, Status
from gridparley.negotiation.messages import Verdict, sites_of
from gridparley.scenario.clock import format_clock
from gridparley.scenario.files import AnyStudy, SystemStudy, feeder_studies
from gridparley.tables import Rows, from_tuples

_COLUMNS = (
    "network",
    "plan_time",
    "element",
    "element_index",
    "name",
    "phase",
    "kind",
    "value",
    "limit",
    "rank",
    "bus",
    "parties",
    "needed_kw",
)
_MOST_LIMITS, _MOST_SITES, _MOST_NAMES = 5, 3, 3
# In pu or percent for each kW.
_NO_EFFECT = 1e-12

Parties = dict[int, tuple[int, str]]
"""By the position of a site: its bus, and who is there."""


class Obstacles:
    def __init__(self, study: AnyStudy, layouts: dict[str, Layout]) -> None:
        self._minutes = study.scenario.time.interval_minutes
        self._parties: dict[str, Parties] = {}
        for name, feeder in feeder_studies(study).items():
            scenario = feeder.scenario
            sites = {site: at for at, site in enumerate(sites_of(scenario))}
            placed = zip(scenario.connections, scenario.connected_names, strict=True)
            self._parties[name] = _by_site([(sites[site], site[0], who) for site, who in placed])
        if isinstance(study, SystemStudy):
            system, name = study.scenario, study.network_name
            buses = [bus.index for bus in layouts[name].buses]
            named = [(each.bus, each.name) for each in system.units]
            named += [(each.bus, each.name) for each in system.feeders]
            self._parties[name] = _by_site(
                [(buses.index(cast(int, bus)), cast(int, bus), str(who)) for bus, who in named]
            )

    def table(self, agreement: Agreement) -> Rows:
        if agreement.status in (Status.CONVERGED, Status.IGNORED):
            return from_tuples(_COLUMNS, [])
        broken = [
            (network, step, verdict, violation)
            for network, own in agreement.binding.answer.verdicts.items()
            for step, verdict in ((None, own), *own.ahead.items())
            for violation in (verdict.state.violations if verdict.state else ())
        ]
        broken.sort(key=lambda each: -abs(each[-1].value / each[-1].limit - 1))
        rows = []
        for network, step, verdict, each in broken[:_MOST_LIMITS]:
            time = None if step is None else format_clock(step * self._minutes)
            limit = (
                network,
                time,
                each.element,
                each.index,
                each.name,
                each.phase,
                each.kind,
                each.value,
                each.limit,
            )
            placed = _best_placed(verdict, each, self._parties[network]) or [(None, None, None)]
            rows += [(*limit, rank, *who) for rank, who in enumerate(placed, start=1)]
        return from_tuples(_COLUMNS, rows)


def _by_site(placed: list[tuple[int, int, str]]) -> Parties:
    names: defaultdict[tuple[int, int], dict[str, None]] = defaultdict(dict)
    for site, bus, name in placed:
        names[site, bus][name] = None
    return {
        site: (
            bus,
            ", ".join(list(own)[:_MOST_NAMES])
            + f" and {len(own) - _MOST_NAMES} more" * (len(own) > _MOST_NAMES),
        )
        for (site, bus), own in names.items()
    }


def _best_placed(
    verdict: Verdict, violation: Violation, parties: Parties
) -> list[tuple[int | None, str | None, float | None]]:
    """With the change of injection at that site alone that would meet the limit, if linear."""
    row = next((each for each in verdict.limits if each.id == violation.id), None)
    if row is None:
        return []
    effect = np.abs(row.per_kw)
    # Others affect it only through losses and voltage, and would need absurd amounts.
    least = max(_NO_EFFECT, 0.05 * effect.max())
    sites = sorted((site for site in parties if effect[site] >= least), key=lambda at: -effect[at])
    return [(*parties[site], row.room / row.per_kw[site]) for site in sites[:_MOST_SITES]]
