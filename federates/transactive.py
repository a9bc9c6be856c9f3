"""The transactive federate: it runs the markets, ends each interval, and writes the results."""

from contextlib import closing

from gridparley.grid.layout import TransmissionLayout
from gridparley.negotiation.market_side import MarketSide
from gridparley.negotiation.messages import Answer, Layouts, Request
from gridparley.results.writer import ResultsWriter
from gridparley.scenario.system import System
from gridparley.solver import preload

from . import keys
from .link import Link, Turn
from .runtime import Post, run_as_process


class HelicsGrid:
    def __init__(self, link: Link, answer_keys: list[str]) -> None:
        self._link, self._answer_keys = link, answer_keys

    def ask(self, request: Request) -> Answer:
        link, interval, number = self._link, request.interval, request.round
        link.wait_for(interval, number, Turn.MARKET)
        link.publish(keys.REQUEST, request)
        for name, boundary in request.boundaries.items():
            for key, value in zip(
                keys.to_feeder(name), (boundary.vm_pu, boundary.lmp_per_mwh), strict=True
            ):
                link.publish_number(key, value)
        link.wait_for(
            *((interval, number + 1) if request.action == "check" else (interval + 1, 0)),
            Turn.MARKET,
        )
        return Answer.joined(
            [link.read_tagged(key, Answer, interval, number) for key in self._answer_keys]
        )


def serve(post: Post) -> None:
    scenario, market = post.study.scenario, MarketSide(post.study)
    publishes, reads = {keys.REQUEST: ""}, {keys.FEEDER_LAYOUTS: ""}
    answer_keys, tariff_key = [keys.FEEDER_ANSWER], None
    if isinstance(scenario, System):
        answer_keys.append(keys.TRANSMISSION_ANSWER)
        reads[keys.TRANSMISSION_LAYOUT] = ""
        for feeder in scenario.feeders:
            publishes |= keys.to_feeder(feeder.name)
    elif tariff_key := scenario.market.tariff_key:
        reads[tariff_key] = keys.TARIFF_UNIT
    link = post.connect(publishes, reads | dict.fromkeys(answer_keys, ""))
    link.start({})
    transmission = (
        link.read(keys.TRANSMISSION_LAYOUT, TransmissionLayout)
        if isinstance(scenario, System)
        else None
    )
    layouts = market.meet(link.read(keys.FEEDER_LAYOUTS, Layouts).networks, transmission)
    grid = HelicsGrid(link, answer_keys)
    with closing(ResultsWriter(post.results)) as writer:
        writer.write_networks(layouts)
        for interval in range(scenario.time.intervals):
            link.begin(interval)
            link.wait_for(interval, 0, Turn.MARKET)
            tariff = link.read_number(tariff_key, held=True) if tariff_key else None
            writer.commit(interval, market.run_interval(interval, grid, tariff))
    link.finish()


if __name__ == "__main__":
    run_as_process("transactive", serve, preload)
