"""The frequency federate's part."""

from gridparley.negotiation.messages import Answer, Request
from gridparley.scenario.files import SystemStudy


class FrequencySide:
    def __init__(self, study: SystemStudy) -> None:
        self._study = study

    def answer(self, request: Request, grid: Answer) -> Answer:
        """It answers a commit only. `grid` is the networks' answer to the same request."""
        return Answer(interval=request.interval, round=request.round)
