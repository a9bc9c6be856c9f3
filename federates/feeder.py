"""The feeder federate: it solves the AC power flow for whatever the market proposes."""

import itertools
from importlib import import_module

from gridparley.negotiation.messages import Request

from .link import ANSWER_KEY, LAYOUT_KEY, REQUEST_KEY, Turn
from .runtime import Post, run_as_process


def preload() -> None:
    import_module("gridparley.negotiation.feeder_side")


def serve(post: Post) -> None:
    from gridparley.negotiation.feeder_side import FeederSide

    feeder = FeederSide(post.study)
    link = post.connect(publishes=(LAYOUT_KEY, ANSWER_KEY), reads=(REQUEST_KEY,))
    link.start({LAYOUT_KEY: feeder.layout})
    for interval in range(post.study.scenario.time.intervals):
        link.begin(interval)
        for number in itertools.count():
            link.wait_for(interval, number, Turn.FEEDER)
            request = link.read_tagged(REQUEST_KEY, Request, interval, number)
            link.publish(ANSWER_KEY, feeder.answer(request))
            if request.action == "commit":
                break
    link.finish()


if __name__ == "__main__":
    run_as_process("feeder", serve, preload)
