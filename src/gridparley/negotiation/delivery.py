"""Gathers all that happened in an interval into the power flow that commits it."""

from collections.abc import Callable
from typing import Any

from gridparley.arrays import Floats
from gridparley.grid.layout import Layout
from gridparley.negotiation.messages import Answer, Injections, Request
from gridparley.scenario.system import AnyScenario, System

# A feeder's import hardly depends on its voltage, so each pass leaves a small part of the last.
_SETTLED_PU = 1e-4
_MOST_PASSES = 20


class PendingCommit:
    """The request that commits an interval. Until it is sent, it can be amended and previewed."""

    def __init__(
        self,
        ask: Callable[[Request], Answer],
        request: Request,
        scenario: AnyScenario,
        layouts: dict[str, Layout],
    ) -> None:
        """In a system, the first of `layouts` is the transmission network's."""
        self._ask, self._top = ask, next(iter(layouts))
        self._fed = {
            feeder.name: (
                [bus.index for bus in layouts[self._top].buses].index(feeder.bus),
                feeder.substation_ratio,
            )
            for feeder in (scenario.feeders if isinstance(scenario, System) else [])
            if feeder.name in request.orders
        }
        self._request = request.model_copy(update={"orders": dict(request.orders)})
        self.orders = self._request.orders

    def amend(self, network: str, **changes: Any) -> None:
        self.orders[network] = self.orders[network].model_copy(update=changes)

    def add(self, network: str, kw: Floats) -> None:
        """Add power to what is delivered at each of a network's sites."""
        order = self.orders[network]
        self.amend(network, delivered=Injections.of((order.delivered or order.setpoints).kva + kw))

    def preview(self, **changes: Any) -> Answer:
        """Ask what the networks would answer to the commit, with these fields of it changed."""
        answer = self._ask(self._request.model_copy(update=changes | {"action": "preview"}))
        self._request.round += 1
        return answer

    def commit(self) -> Answer:
        """End the interval, and return the networks' receipts."""
        if self._fed and self.settled().receipts[self._top].delivered is None:
            return self._unsolved(self._ask(self._request))
        return self._ask(self._request)

    def source_voltages_pu(self, vm_pu: list[float]) -> dict[str, float]:
        """Return the source voltage of each feeder of ours, from the transmission network's."""
        return {name: ratio * vm_pu[at] for name, (at, ratio) in self._fed.items()}

    def settled(self) -> Answer:
        """Preview the commit until the feeders have the voltage that is delivered to them."""
        for _ in range(_MOST_PASSES):
            answer, moved_pu = self.preview(), 0.0
            top = answer.receipts[self._top].delivered
            for name, vm_pu in self.source_voltages_pu(top.vm_pu).items() if top else ():
                before_pu = self.orders[name].delivered_vm_pu or self.orders[name].source_vm_pu
                moved_pu = max(moved_pu, abs(vm_pu - (before_pu or 0.0)))
                self.amend(name, delivered_vm_pu=vm_pu)
            if moved_pu <= _SETTLED_PU:
                return answer
        return self._unsolved(answer)

    def _unsolved(self, answer: Answer) -> Answer:
        """Networks that disagree on the voltage between them have no solution together."""
        receipt = answer.receipts[self._top]
        receipt.delivered = receipt.delivered_buses = None
        return answer
