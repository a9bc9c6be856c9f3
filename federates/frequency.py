"""The frequency federate: after each interval's rounds, it runs AGC at a step of its own."""

from functools import partial
from importlib import import_module

from gridparley.arrays import Floats
from gridparley.negotiation.messages import Answer, Start
from gridparley.scenario.files import SystemStudy

from . import keys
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

    def publish(interval: int, step: int, hz: Floats, ace_mw: Floats) -> None:
        link.wait_into(interval, (step + 1) * settings.step_ms)
        for own, *values in zip(readings, hz.tolist(), ace_mw.tolist(), strict=True):
            for key, value in zip(own, values, strict=True):
                link.publish_number(key, value)

    for interval in range(link.read(keys.START, Start).first_interval, system.time.intervals):
        link.begin(interval)
        link.wait_into(interval, settings.step_ms)
        request = link.commit_of(interval)
        grid = link.read_tagged(keys.TRANSMISSION_ANSWER, Answer, interval, request.round)
        link.publish(keys.FREQUENCY_ANSWER, side.answer(request, grid, partial(publish, interval)))
    link.finish()


if __name__ == "__main__":
    run_as_process("frequency", serve, preload)
