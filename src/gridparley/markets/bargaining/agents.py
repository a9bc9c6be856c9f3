"""Agents that reach the bargain by exchanging estimates with their neighbours.

An agent is given its own part of the problem and nothing else. A message is its estimate of the
quantities that it shares with the neighbour.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from gridparley.arrays import Bools, Floats
from gridparley.markets.bargaining.newton import Ascent, Pull, nearest
from gridparley.markets.bargaining.problem import Key, Named, Problem, Quantity

# The least curvature that a bargain usually has, in the units of `Ascent`. Dividing what is left
# of the slope by it gives the distance to the top.
_CURVATURE = 1.0
_FIRST_PENALTY = 4.0
_OVER_RELAXATION = 1.6
_ADAPT_EVERY, _ADAPT_UNTIL = 10, 300


def part_for(agent: Key, problem: Problem) -> Problem:
    """What an agent knows: its own bounds, rows and objectives, over the quantities it deals with.

    A quantity that cannot vary is announced to all.
    """
    rows = [each for each in problem.rows if agent in each.holders]
    objectives = [each for each in problem.objectives if each.owner == agent]
    touched = {
        block
        for columns in (*(r.entries[1] for r in rows), *(o.columns for o in objectives))
        for block in np.unique(columns // problem.slots).tolist()
    }
    part, own_column = (
        Problem(problem.slots, problem.size_kw),
        np.zeros(len(problem.vector({})), int),
    )
    for block, (key, quantity) in enumerate(problem.quantities.items()):
        is_public = key[0] == agent[0] and not quantity.private
        if is_public or block in touched or agent in quantity.owners:
            own_column[quantity.columns] = _add_as_known(part, key, quantity, agent)
    part.rows = [
        replace(each, entries=(each.entries[0], own_column[each.entries[1]], each.entries[2]))
        for each in rows
    ]
    part.objectives = [replace(each, columns=own_column[each.columns]) for each in objectives]
    return part


def _add_as_known(part: Problem, key: Key, quantity: Quantity, agent: Key) -> np.ndarray:
    if agent not in quantity.owners:
        is_fixed = quantity.lower == quantity.upper
        lower, upper = (np.where(is_fixed, quantity.lower, end) for end in (-np.inf, np.inf))
        return part.add_quantity(key, (), lower, upper)
    return part.add_quantity(
        key,
        (agent,),
        quantity.lower,
        quantity.upper,
        cost=quantity.cost / len(quantity.owners),
        weight=quantity.weight / len(quantity.owners),
        anchor=quantity.anchor,
    )


@dataclass(frozen=True)
class Residuals:
    """Both must vanish: agents can agree on a point that is far from the bargain."""

    disagreement_kw: float
    remaining_kw: float
    """An estimate of the way still to go."""


class Agent(ABC):
    """Each iteration: all `speak`, all `listen`, then all `move`."""

    def __init__(self, part: Problem, shared: dict[Key, set[Key]], start: Named) -> None:
        """`shared` has the quantities that each neighbour keeps too."""
        self.part, self._arrays = part, part.arrays()
        self._x = np.clip(part.vector(start), self._arrays.lower, self._arrays.upper)
        self._masks: dict[Key, Bools] = {
            neighbour: np.repeat([key in keys for key in part.quantities], part.slots)
            for neighbour, keys in shared.items()
        }
        self.iterations = 0

    @property
    def estimate(self) -> Named:
        return self.part.named(self._x)

    def message_to(self, neighbour: Key) -> Floats:
        return self._x[self._masks[neighbour]]

    @abstractmethod
    def move(self) -> None:
        """Solve its own problem."""

    @abstractmethod
    def listen(self, messages: dict[Key, Floats]) -> Residuals: ...

    def _disagreement_kw(self, messages: dict[Key, Floats]) -> float:
        return max(
            (float(np.abs(self.message_to(n) - x).max(initial=0)) for n, x in messages.items()),
            default=0.0,
        )


class GradientAgent(Agent):
    """The paper's method: average with the neighbours, step along its own slope, and project."""

    def prepare(self, step_gain: float, degrees: dict[Key, Floats]) -> None:
        """`degrees` are the neighbours' `degree_for` this agent."""
        self._step_gain, self._averaged = step_gain, self._x
        # Metropolis weights. Equal ones would favour some agents on an irregular graph.
        self._weights = {
            neighbour: 1 / (1 + np.maximum(self.degree_for(neighbour), degree))
            for neighbour, degree in degrees.items()
        }
        # A quantity of its own that no objective depends on has no say in what is nearest.
        counts = np.any([*self._masks.values(), self._arrays.cost != 0], axis=0)
        for objective in self.part.objectives:
            counts[objective.columns] = True
        self._counts = counts.astype(float)

    def degree_for(self, neighbour: Key) -> Floats:
        """With how many neighbours it shares each variable that it shares with this one."""
        return np.sum(list(self._masks.values()), axis=0)[self._masks[neighbour]]

    def move(self) -> None:
        self.iterations += 1
        step = self._step_gain / self.iterations
        slope = Ascent(self._arrays).derivatives(self._x)[0]
        wanted = self._averaged + step * slope * self.part.size_kw
        before, self._x = self._x, nearest(self._arrays, wanted, 0 * wanted, self._counts)
        moved_kw = float(np.abs((self._x - before) * self._counts).max())
        # The agents' mean moves by the step times the mean of their slopes.
        self._remaining_kw = moved_kw / step * (1 + len(self._masks)) / _CURVATURE

    def listen(self, messages: dict[Key, Floats]) -> Residuals:
        self._averaged = self._x.copy()
        for neighbour, heard in messages.items():
            change = self._weights[neighbour] * (heard - self.message_to(neighbour))
            self._averaged[self._masks[neighbour]] += change
        return Residuals(self._disagreement_kw(messages), self._remaining_kw)


@dataclass
class Channel:
    """One end of a link of the graph. Both ends work out the same `agreed` and `penalty`."""

    agreed: Named
    price: Named
    penalty: float = _FIRST_PENALTY


class AdmmAgent(Agent):
    """Consensus ADMM with one agreed vector for each link, so that no agent hears from all."""

    def prepare(self, channels: dict[Key, Channel]) -> None:
        """Channels that are given go on from where an earlier, similar problem left them."""
        self._agreed, self._price, self._penalty = {}, {}, {}
        for neighbour, mask in self._masks.items():
            channel = channels[neighbour]
            self._agreed[neighbour] = self.part.vector(channel.agreed) * mask
            self._price[neighbour] = self.part.vector(channel.price) * mask
            self._penalty[neighbour] = channel.penalty

    @property
    def channels(self) -> dict[Key, Channel]:
        named = self.part.named
        return {
            each: Channel(named(self._agreed[each]), named(self._price[each]), self._penalty[each])
            for each in self._masks
        }

    def move(self) -> None:
        weight, pulled = np.zeros(len(self._x)), np.zeros(len(self._x))
        for neighbour, mask in self._masks.items():
            weight += self._penalty[neighbour] * mask
            pulled += self._penalty[neighbour] * self._agreed[neighbour] - self._price[neighbour]
        pull = Pull(weight, pulled / np.maximum(weight, 1e-300))
        # One Newton step is enough: the next iteration goes on from it, to the same fixed point.
        before = self._x
        self._x, _ = Ascent(self._arrays, pull=pull).step(before, is_feasible=self.iterations > 0)
        self._alone_kw = 0.0 if self._masks else float(np.abs(self._x - before).max())
        self.iterations += 1

    def listen(self, messages: dict[Key, Floats]) -> Residuals:
        remaining_kw = self._alone_kw
        for neighbour, heard in messages.items():
            mask, own, penalty = (
                self._masks[neighbour],
                self.message_to(neighbour),
                self._penalty[neighbour],
            )
            change = _OVER_RELAXATION * ((own + heard) / 2 - self._agreed[neighbour][mask])
            self._agreed[neighbour][mask] += change
            self._price[neighbour][mask] += penalty * _OVER_RELAXATION * (own - heard) / 2
            slope_kw = penalty * np.abs(change).max(initial=0) / _CURVATURE
            remaining_kw = max(remaining_kw, float(slope_kw))
            if self.iterations % _ADAPT_EVERY == 0 and self.iterations <= _ADAPT_UNTIL:
                apart, drift = np.linalg.norm(own - heard), np.linalg.norm(change)
                if apart > 5 * drift:
                    self._penalty[neighbour] *= 2
                elif drift > 5 * apart:
                    self._penalty[neighbour] /= 2
        return Residuals(self._disagreement_kw(messages), remaining_kw)
