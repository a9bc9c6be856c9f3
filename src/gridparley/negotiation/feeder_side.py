"""The feeders' part: each is solved for its own order."""

from collections.abc import Collection

from gridparley.grid.opening import open_feeder
from gridparley.negotiation.inspector import Inspector
from gridparley.negotiation.keeping import kept
from gridparley.negotiation.messages import Answer, Layouts, Request, sites_of
from gridparley.scenario.files import AnyStudy, Study, feeder_studies
from gridparley.scenario.sources import locate


class FeederSide:
    def __init__(self, study: AnyStudy, names: Collection[str] | None = None) -> None:
        """`names` are the feeders to hold; by default all."""
        self._inspectors = {
            name: _inspector(each)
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


def _inspector(study: Study) -> Inspector:
    scenario, network = study.scenario, study.scenario.network
    located = network.model_copy(update={"source": locate(network.source, study.folder)})
    sites = sites_of(scenario)
    feeder = open_feeder(
        located, scenario.limits, sites, [each.buses for each in scenario.microgrids]
    )
    buses = {bus for bus, _ in sites}
    return Inspector(feeder, scenario.limits, scenario.time, study.load_scales, site_buses=buses)
