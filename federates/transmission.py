"""The transmission federate: it solves the bulk network for dispatch and imports."""

from importlib import import_module

from gridparley.negotiation.messages import Answer
from gridparley.scenario.files import SystemStudy

from . import keys
from .link import Turn
from .runtime import Post, import_lean_pandapower, run_as_process


def preload() -> None:
    import_module("gridparley.negotiation.transmission_side")


def serve(post: Post) -> None:
    from gridparley.negotiation.transmission_side import TransmissionSide

    assert isinstance(post.study, SystemStudy)
    system, grid = post.study.scenario, TransmissionSide(post.study)
    outside = [feeder for feeder in system.feeders if feeder.outside]
    link = post.connect(
        publishes=dict.fromkeys([keys.TRANSMISSION_LAYOUT, keys.TRANSMISSION_ANSWER], ""),
        reads=dict.fromkeys([keys.START, keys.REQUEST, keys.FEEDER_ANSWER], "")
        | {key: unit for feeder in outside for key, unit in keys.from_feeder(feeder.name).items()},
    )
    link.start({keys.TRANSMISSION_LAYOUT: grid.layout})
    for request in link.requests(system.time.intervals, Turn.TRANSMISSION):
        feeders = link.read_tagged(keys.FEEDER_ANSWER, Answer, request.interval, request.round)
        outside_kva = {
            feeder.name: 1e3
            * complex(
                *(
                    link.read_number(key, held=feeder.outside == "held")
                    for key in keys.from_feeder(feeder.name)
                )
            )
            for feeder in outside
        }
        link.publish(keys.TRANSMISSION_ANSWER, grid.answer(request, feeders, outside_kva))
    link.finish()


if __name__ == "__main__":
    run_as_process("transmission", serve, import_lean_pandapower, preload)
