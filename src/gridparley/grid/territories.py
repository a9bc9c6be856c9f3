"""Which part of a network lies behind a bus, as seen from its sources."""

from typing import Any

import networkx as nx
from pandapower.topology import create_nxgraph

_ROOT = -1


class Territories:
    def __init__(self, net: Any, load_kw: dict[int, float]) -> None:
        self._graph = nx.Graph(create_nxgraph(net))
        slack = net.gen[(net.gen.slack & net.gen.in_service).astype(bool)]
        self.sources = {*net.ext_grid.bus[net.ext_grid.in_service.astype(bool)], *slack.bus}
        directed = nx.DiGraph(self._graph)
        directed.add_edges_from((_ROOT, bus) for bus in self.sources)
        # A bus's parent is the nearest one that every path from a source must pass.
        self._tree = nx.DiGraph(
            (parent, bus)
            for bus, parent in nx.immediate_dominators(directed, _ROOT).items()
            if bus != _ROOT
        )
        self._behind_kw: dict[int, float] = {}
        for bus in nx.dfs_postorder_nodes(self._tree, _ROOT):
            beyond_kw = sum(self._behind_kw[each] for each in self._tree[bus])
            self._behind_kw[bus] = load_kw.get(bus, 0.0) + beyond_kw

    def behind(self, bus: int) -> list[int]:
        """The bus, then all that depend on it for their supply."""
        return [bus, *sorted(map(int, nx.descendants(self._tree, bus)))]

    def hang_together(self, buses: list[int]) -> bool:
        return bool(nx.is_connected(self._graph.subgraph(buses)))

    def strands_others(self, buses: list[int]) -> bool:
        """Whether cutting the buses off would leave others without supply."""
        rest = self._graph.subgraph(self._behind_kw.keys() - {_ROOT, *buses})
        return any(not self.sources & part for part in nx.connected_components(rest))

    def choose(self, count: int, taken: set[int]) -> list[int]:
        """The heads of separate parts, largest first, of which the smallest has the most load."""
        free = {
            bus: kw
            for bus, kw in self._behind_kw.items()
            if kw > 0
            and bus not in {_ROOT, *self.sources, *taken}
            and not (taken and taken.intersection(self.behind(bus)))
        }
        for least_kw in sorted(set(free.values()), reverse=True):
            large = {bus for bus, kw in free.items() if kw >= least_kw}
            tips = sorted(bus for bus in large if not large.intersection(self._tree[bus]))
            if len(tips) >= count:
                tips = sorted(tips, key=lambda bus: -free[bus])[:count]
                heads = [self._widened(bus, set(tips) - {bus}, free) for bus in tips]
                return sorted(heads, key=lambda bus: -free[bus])
        raise ValueError(
            f"the network has no {count} separate parts with load for the microgrids. "
            "Use a larger network, or fewer microgrids."
        )

    def _widened(self, bus: int, others: set[int], free: dict[int, float]) -> int:
        while (parent := next(self._tree.predecessors(bus))) in free and others.isdisjoint(
            self.behind(parent)
        ):
            bus = parent
        return int(bus)
