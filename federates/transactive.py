"""The transactive federate: it runs the market, ends each interval, and writes the results."""

from contextlib import closing

from gridparley.grid.layout import Layout
from gridparley.grid.sources import network_name
from gridparley.negotiation.market_side import MarketSide
from gridparley.negotiation.messages import Receipt, Request, Verdict
from gridparley.negotiation.records import GridRecords
from gridparley.results.writer import ResultsWriter
from gridparley.solver import preload

from .link import ANSWER_KEY, LAYOUT_KEY, REQUEST_KEY, Link, TaggedT, Turn
from .runtime import Post, run_as_process


class HelicsGrid:
    def __init__(self, link: Link) -> None:
        self._link = link

    def _ask(self, request: Request, answer: type[TaggedT]) -> TaggedT:
        self._link.wait_for(request.interval, request.round, Turn.MARKET)
        self._link.publish(REQUEST_KEY, request)
        if request.action == "check":
            self._link.wait_for(request.interval, request.round + 1, Turn.MARKET)
        else:
            self._link.wait_for(request.interval + 1, 0, Turn.MARKET)
        return self._link.read_tagged(ANSWER_KEY, answer, request.interval, request.round)

    def check(self, request: Request) -> Verdict:
        return self._ask(request, Verdict)

    def commit(self, request: Request) -> Receipt:
        return self._ask(request, Receipt)


def serve(post: Post) -> None:
    scenario = post.study.scenario
    market = MarketSide(post.study)
    link = post.connect(publishes=(REQUEST_KEY,), reads=(LAYOUT_KEY, ANSWER_KEY))
    link.start({})
    network, layout = network_name(scenario.network.source), link.read(LAYOUT_KEY, Layout)
    grid, records = HelicsGrid(link), GridRecords(scenario, network, layout)
    with closing(ResultsWriter(post.results)) as writer:
        writer.write_network(network, layout)
        for interval in range(scenario.time.intervals):
            link.begin(interval)
            writer.commit(interval, market.run_interval(interval, grid, records))
    link.finish()


if __name__ == "__main__":
    run_as_process("transactive", serve, preload)
