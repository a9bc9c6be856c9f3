"""The frequency federate: once an interval is agreed, it runs AGC at a step of its own."""

from functools import partial
from importlib import import_module

from gridparley.negotiation.messages import Answer, Request
from gridparley.negotiation.regulation.messages import FrequencyRecord
from gridparley.scenario.files import SystemStudy

from . import keys
from .link import Turn
from .runtime import Post, run_as_process


def of_area(name: str) -> dict[str, str]:
    """Its frequency and its area control error, for outside federates."""
    return {f"gridparley/area/{name}/frequency": "Hz", f"gridparley/area/{name}/ace": "MW"}


def preload() -> None:
    import_module("gridparley.negotiation.frequency_side")


def serve(post: Post) -> None:
    from gridparley.negotiation.frequency_side import FrequencySide

    assert isinstance(post.study, SystemStudy) and post.study.scenario.frequency
    system, side = post.study.scenario, FrequencySide(post.study)
    settings = post.study.scenario.frequency
    readings = [of_area(area.name) for area in settings.areas]
    link = post.connect(
        publishes={keys.FREQUENCY_ANSWER: ""}
        | {key: unit for each in readings for key, unit in each.items()},
        reads=dict.fromkeys([keys.START, keys.REQUEST, keys.TRANSMISSION_ANSWER], ""),
    )
    link.start({})

    def step_through(request: Request, record: FrequencyRecord) -> None:
        """A step that ends before the rounds have is published right after them."""
        after_rounds_ms = len(Turn) * (request.round + 1) if link.takes_turns else 1
        steps = zip(record.of_areas["frequency_hz"], record.of_areas["ace_mw"], strict=True)
        for step, (hz, ace_mw) in enumerate(steps, 1):
            link.wait_into(request.interval, max(step * settings.step_ms, after_rounds_ms))
            for own, *values in zip(readings, hz, ace_mw, strict=True):
                for key, value in zip(own, values, strict=True):
                    link.publish_number(key, value)

    record = None
    for request in link.requests(system.time.intervals, Turn.TRANSMISSION):
        if request.regulation or request.action == "commit":
            tag = request.interval, request.round
            grid = link.read_tagged(keys.TRANSMISSION_ANSWER, Answer, *tag)
            # Each step shows that the federate is at work.
            answer = side.answer(request, grid, partial(link.begin, request.interval))
            link.publish(keys.FREQUENCY_ANSWER, answer)
            record = answer.frequency or record
        if record and request.action == "commit":
            step_through(request, record)
    link.finish()


if __name__ == "__main__":
    run_as_process("frequency", serve, preload)
