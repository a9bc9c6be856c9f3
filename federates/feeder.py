"""The feeder federate: it solves its share of the feeders for whatever the market proposes."""

from importlib import import_module

from . import keys
from .link import Turn
from .runtime import Post, run_as_process, skip_state_estimation


def preload() -> None:
    import_module("gridparley.negotiation.feeder_side")


def serve(post: Post) -> None:
    from gridparley.negotiation.feeder_side import FeederSide

    feeders = FeederSide(post.study, post.seat.feeders)
    link = post.connect(
        publishes=dict.fromkeys([keys.FEEDER_LAYOUTS, keys.FEEDER_ANSWER], ""),
        reads=dict.fromkeys([keys.START, keys.REQUEST], ""),
    )
    link.start({keys.FEEDER_LAYOUTS: feeders.layouts})
    for request in link.requests(post.study.scenario.time.intervals, Turn.FEEDER):
        link.publish(keys.FEEDER_ANSWER, feeders.answer(request))
    link.finish()


if __name__ == "__main__":
    skip_state_estimation()
    run_as_process("feeder", serve, preload)
