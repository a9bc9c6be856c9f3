"""For an interval that failed: what had no solution, each limit left broken, and who affects it."""

import json
from collections import defaultdict
from typing import cast

import numpy as np

from gridparley.grid.backing_off import Collapse
from gridparley.grid.layout import Layout
from gridparley.grid.limits import Violation
from gridparley.negotiation.impasse import LimitKey
from gridparley.negotiation.loop import Agreement, Status
from gridparley.negotiation.messages import Answer, Verdict, sites_of
from gridparley.results.methods.obstacles import NO_SOLUTION, REACTIVE_SURPLUS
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
    "relief",
)
_MOST_LIMITS, _MOST_SITES, _MOST_NAMES = 5, 3, 3
# In pu or percent for each kW.
_NO_EFFECT = 1e-12

Parties = dict[int, tuple[int, str]]
"""By the position of a site: its bus, and who is there."""


class Obstacles:
    def __init__(self, study: AnyStudy, layouts: dict[str, Layout]) -> None:
        self._layouts = layouts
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

    def table(self, agreement: Agreement, futile: set[LimitKey], committed: Answer) -> Rows:
        rows = self._unsolved(agreement, committed)
        if agreement.status in (Status.CONVERGED, Status.IGNORED):
            return from_tuples(_COLUMNS, rows)
        broken = [
            (network, step, verdict, violation)
            for network, step, verdict in agreement.binding.answer.by_step
            for violation in (verdict.state.violations if verdict.state else ())
        ]
        broken.sort(key=lambda each: -abs(each[-1].value / each[-1].limit - 1))
        for network, step, verdict, each in broken[:_MOST_LIMITS]:
            label = each.element, each.index, each.name, each.phase
            limit = (network, self._time(step), *label, each.kind, each.value, each.limit)
            placed = _best_placed(verdict, each, self._parties[network])
            relief = "ordered" if placed and (network, step, each.id) not in futile else "futile"
            rows += [
                (*limit, rank, *who, relief)
                for rank, who in enumerate(placed or [(None, None, None)], start=1)
            ]
        return from_tuples(_COLUMNS, rows)

    def _time(self, step: int | None) -> str | None:
        return None if step is None else format_clock(step * self._minutes)

    def _unsolved(self, agreement: Agreement, committed: Answer) -> list[tuple[object, ...]]:
        """A row for each power flow without a solution that ended the rounds, or was delivered."""
        found: dict[tuple[str, int | None], Collapse | None] = {}
        if agreement.status in (Status.DIVERGED, Status.ROUND_LIMIT):
            # Early rounds are often backed off on the way to a solution.
            for late in agreement.rounds[len(agreement.rounds) // 2 :]:
                steps = late.answer.by_step
                found = {(name, at): v.collapse for name, at, v in steps if not v.state} or found
        for name, receipt in committed.receipts.items():
            if not receipt.delivered:
                found[name, None] = receipt.collapse
        return [
            (name, self._time(step), *self._likeliest(name, collapse), None, None)
            for (name, step), collapse in sorted(
                found.items(), key=lambda each: (each[0][1] or -1, each[0][0])
            )[:_MOST_LIMITS]
        ]

    def _likeliest(self, network: str, collapse: Collapse | None) -> tuple[object, ...]:
        """The columns from `element` to `parties`. The limit is a power at which it solves."""
        if collapse is None:
            return "network", 0, network, "", NO_SOLUTION, None, None, 1, None, None
        layout = self._layouts[network]
        bus = layout.buses[collapse.position]
        if vm_pu := collapse.runaway_vm_pu:
            label = "bus", bus.index, bus.name, bus.phase
            return *label, REACTIVE_SURPLUS, vm_pu, None, 1, bus.index, None
        there = [who for at, who in self._parties[network].values() if at == bus.index]
        parties = ", ".join(there) if collapse.by_participants else None
        element = (not parties and _largest_load(layout, bus.index)) or ("bus", bus.index, bus.name)
        powers_kw = collapse.drawn_kw, collapse.drawn_kw * collapse.solved_share
        return *element, bus.phase, NO_SOLUTION, *powers_kw, 1, bus.index, parties


def _largest_load(layout: Layout, bus: int) -> tuple[str, int, str] | None:
    """Read from the net's JSON, since the market's process does without pandapower."""
    table = json.loads(json.loads(layout.network_json)["_object"]["load"]["_object"])
    loads = [
        (index, load)
        for index, row in zip(table["index"], table["data"], strict=True)
        if (load := dict(zip(table["columns"], row, strict=True)))["bus"] == bus
        and load["in_service"]
    ]
    if not loads:
        return None
    index, load = max(loads, key=lambda each: abs(each[1]["p_mw"] * each[1]["scaling"]))
    return "load", index, str(load["name"] or "")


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
