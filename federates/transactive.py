"""The transactive federate: it runs the markets, ends each interval, and writes the results."""

from gridparley.grid.layout import TransmissionLayout
from gridparley.launch.leader import Leader
from gridparley.negotiation.messages import Answer, Layouts, Request, Start
from gridparley.scenario.system import System
from gridparley.solver import preload

from . import keys
from .link import Link, Turn
from .runtime import Post, run_as_process


class HelicsGrid:
    def __init__(self, link: Link, answer_keys: list[str], commit_keys: list[str]) -> None:
        """Under `commit_keys` come the answers of those who step through the interval itself."""
        self._link, self._others_step = link, bool(commit_keys)
        self._answer_keys, self._commit_keys = answer_keys, commit_keys

    def ask(self, request: Request) -> Answer:
        link, interval, number = self._link, request.interval, request.round
        link.wait_for(interval, number, Turn.MARKET)
        link.publish(keys.REQUEST, request)
        if link.takes_turns:
            for name, boundary in request.boundaries.items():
                numbers = (boundary.vm_pu, boundary.lmp_per_mwh)
                for key, value in zip(keys.to_feeder(name), numbers, strict=True):
                    link.publish_number(key, value)
        if request.action != "commit":
            link.wait_for(interval, number + 1, Turn.MARKET)
        elif link.takes_turns or self._others_step:
            link.wait_for(interval + 1, 0, Turn.MARKET)
        asks_all = request.action == "commit" or request.regulation
        answers = [
            link.read_tagged(key, Answer, interval, number)
            for key in self._answer_keys + (self._commit_keys if asks_all else [])
        ]
        if request.action == "commit":
            link.ask_ahead(interval + 1)
        return Answer.joined(answers) if answers[1:] else answers[0]


def serve(post: Post) -> None:
    scenario, leader = post.study.scenario, Leader(post.study, post.results)
    publishes, reads = {keys.START: "", keys.REQUEST: ""}, {keys.FEEDER_LAYOUTS: ""}
    answer_keys, commit_keys, tariff_key = [keys.FEEDER_ANSWER], [], None
    if isinstance(scenario, System):
        answer_keys.append(keys.TRANSMISSION_ANSWER)
        reads[keys.TRANSMISSION_LAYOUT] = ""
        if scenario.frequency:
            commit_keys.append(keys.FREQUENCY_ANSWER)
        for feeder in scenario.feeders:
            publishes |= keys.to_feeder(feeder.name)
    elif tariff_key := scenario.market.tariff_key:
        reads[tariff_key] = keys.TARIFF_UNIT
    link = post.connect(publishes, reads | dict.fromkeys(answer_keys + commit_keys, ""))
    link.start({keys.START: Start(first_interval=leader.first_interval)})
    transmission = (
        link.read(keys.TRANSMISSION_LAYOUT, TransmissionLayout)
        if isinstance(scenario, System)
        else None
    )

    def begin(interval: int) -> float | None:
        link.begin(interval)
        link.wait_for(interval, 0, Turn.MARKET)
        return link.read_number(tariff_key, held=True) if tariff_key else None

    feeders = link.read(keys.FEEDER_LAYOUTS, Layouts).networks
    leader.lead(feeders, transmission, HelicsGrid(link, answer_keys, commit_keys), begin)
    link.finish()


if __name__ == "__main__":
    run_as_process("transactive", serve, preload)
