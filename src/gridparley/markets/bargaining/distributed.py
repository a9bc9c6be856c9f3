"""Runs the agents of a problem on a communication graph."""

import itertools
from dataclasses import dataclass, field, replace

from gridparley.markets.bargaining.agents import (
    AdmmAgent,
    Agent,
    Channel,
    GradientAgent,
    Residuals,
    part_for,
)
from gridparley.markets.bargaining.options import LINK, BargainingOptions
from gridparley.markets.bargaining.problem import Key, Named, Problem, advanced

Graph = dict[Key, list[Key]]


def _edges(shape: str, nodes: list[str]) -> list[tuple[str, str]]:
    if shape == "complete":
        return list(itertools.combinations(nodes, 2))
    if shape == "star":
        return [(nodes[0], other) for other in nodes[1:]]
    return list(itertools.pairwise(nodes + nodes[:1] * (shape == "ring" and len(nodes) > 2)))


def graph_of(roles: dict[str, list[str]], options: BargainingOptions) -> Graph:
    """`roles` are the agents of each microgrid, its link first. Only links talk across."""
    edges = [((a, LINK), (b, LINK)) for a, b in _edges(options.cluster_graph, list(roles))]
    for name, own in roles.items():
        pairs = _edges(options.graph, own) if isinstance(options.graph, str) else options.graph
        edges += [((name, a), (name, b)) for a, b in pairs if a in own and b in own and a != b]
    graph: Graph = {(name, role): [] for name, own in roles.items() for role in own}
    for a, b in edges:
        if b not in graph[a]:
            graph[a].append(b)
            graph[b].append(a)
    return graph


def is_connected(graph: Graph) -> bool:
    reached = [next(iter(graph))]
    for agent in reached:
        reached += [each for each in graph[agent] if each not in reached]
    return len(reached) == len(graph)


@dataclass(frozen=True)
class Memory:
    """What the agents carry from one problem to the next."""

    estimate: Named = field(default_factory=dict)
    channels: dict[tuple[Key, Key], Channel] = field(default_factory=dict)
    iterations: int = 0

    def advanced(self, slots: int) -> "Memory":
        channels = {
            ends: replace(
                each, agreed=advanced(each.agreed, slots), price=advanced(each.price, slots)
            )
            for ends, each in self.channels.items()
        }
        return Memory(advanced(self.estimate, slots), channels)


@dataclass(frozen=True)
class Talks:
    memory: Memory
    """Its estimate takes each quantity from its owner, whose bounds therefore hold."""
    history: list[Residuals]
    converged: bool


def deliberate(
    problem: Problem, graph: Graph, options: BargainingOptions, tolerance_kw: float, memory: Memory
) -> Talks:
    agents = _agents(problem, graph, options, memory)
    history: list[Residuals] = []
    converged = False
    while not converged and len(history) < options.iterations_per_round:
        for agent in agents.values():
            agent.move()
        inboxes = {
            name: {each: agents[each].message_to(name) for each in graph[name]} for name in agents
        }
        heard = [agent.listen(inboxes[name]) for name, agent in agents.items()]
        # Whether every agent is content is one bit, which a real system would flood.
        history.append(
            Residuals(
                max(each.disagreement_kw for each in heard),
                max(each.remaining_kw for each in heard),
            )
        )
        converged = max(history[-1].disagreement_kw, history[-1].remaining_kw) <= tolerance_kw
    estimates = {name: agent.estimate for name, agent in agents.items()}
    channels = {
        (name, neighbour): channel
        for name, agent in agents.items()
        if isinstance(agent, AdmmAgent)
        for neighbour, channel in agent.channels.items()
    }
    estimate = {key: estimates[each.owners[0]][key] for key, each in problem.quantities.items()}
    return Talks(Memory(estimate, channels, memory.iterations + len(history)), history, converged)


def _agents(
    problem: Problem, graph: Graph, options: BargainingOptions, memory: Memory
) -> dict[Key, Agent]:
    parts = {name: part_for(name, problem) for name in graph}
    shared = {
        name: {each: part.quantities.keys() & parts[each].quantities for each in graph[name]}
        for name, part in parts.items()
    }
    if options.solver == "admm":
        solvers = {name: AdmmAgent(parts[name], shared[name], memory.estimate) for name in graph}
        fresh = Channel(memory.estimate, {})
        for name, solver in solvers.items():
            solver.prepare({each: memory.channels.get((name, each), fresh) for each in graph[name]})
        return dict(solvers)
    climbers = {name: GradientAgent(parts[name], shared[name], memory.estimate) for name in graph}
    for name, climber in climbers.items():
        climber.prepare(
            options.step_gain, {each: climbers[each].degree_for(name) for each in graph[name]}
        )
        climber.iterations = memory.iterations
    return dict(climbers)
