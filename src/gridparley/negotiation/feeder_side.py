"""The feeders' part: each is solved for its own order."""

from collections.abc import Collection

from gridparley.grid.balanced import BalancedFeeder
from gridparley.grid.feeder import Feeder
from gridparley.grid.opening import open_feeder
from gridparley.grid.sources import fingerprint
from gridparley.negotiation.inspector import Inspector
from gridparley.negotiation.keeping import kept
from gridparley.negotiation.messages import Answer, Layouts, Request, sites_of
from gridparley.scenario.files import AnyStudy, Study, feeder_studies
from gridparley.scenario.sources import locate


class FeederSide:
    def __init__(self, study: AnyStudy, names: Collection[str] | None = None) -> None:
        """`names` are the feeders to hold; by default all."""
        shared: dict[str, Feeder] = {}
        self._inspectors = {
            name: _inspector(each, shared)
            for name, each in feeder_studies(study).items()
            if names is None or name in names
        }
        self.layouts = Layouts(
            networks={name: each.feeder.layout for name, each in self._inspectors.items()}
        )

    def answer(self, request: Request) -> Answer:
        answer = Answer(interval=request.interval, round=request.round)
        with kept(request, answer, self._inspectors):
            for name, inspector in self._inspectors.items():
                inspector.answer(request, name, request.orders[name], answer)
        return answer


def _inspector(study: Study, shared: dict[str, Feeder]) -> Inspector:
    """Like feeders share one model, if solving it changes nothing in it."""
    scenario, network = study.scenario, study.scenario.network
    located = network.model_copy(update={"source": locate(network.source, study.folder)})
    sites = sites_of(scenario)
    microgrids = [each.buses for each in scenario.microgrids]
    source = fingerprint(located.source)
    likeness = repr(
        (source, network.model_dump(exclude={"source"}), scenario.limits, sites, microgrids)
    )
    feeder = shared.get(likeness) or open_feeder(located, scenario.limits, sites, microgrids)
    if source and isinstance(feeder, BalancedFeeder) and feeder.is_constant:
        shared[likeness] = feeder
    buses = {bus for bus, _ in sites}
    return Inspector(feeder, scenario.limits, scenario.time, study.load_scales, site_buses=buses)
