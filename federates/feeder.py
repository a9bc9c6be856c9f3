"""The feeder federate: it solves its share of the feeders for whatever the market proposes."""

from importlib import import_module

from . import keys
from .link import Turn
from .runtime import Post, import_lean_pandapower, run_as_process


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
    run_as_process("feeder", serve, import_lean_pandapower, preload)
