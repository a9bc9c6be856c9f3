"""The same sides as in a federation, joined by function calls."""

from gridparley.negotiation.feeder_side import FeederSide
from gridparley.negotiation.frequency_side import FrequencySide
from gridparley.negotiation.messages import Answer, Request
from gridparley.negotiation.transmission_side import TransmissionSide
from gridparley.scenario.files import AnyStudy, SystemStudy


class DirectGrid:
    def __init__(self, study: AnyStudy) -> None:
        self.feeders = FeederSide(study)
        self.transmission, self._frequency = None, None
        if isinstance(study, SystemStudy):
            self.transmission = TransmissionSide(study)
            self._frequency = FrequencySide(study) if study.scenario.frequency else None

    def ask(self, request: Request) -> Answer:
        answers = [self.feeders.answer(request)]
        if self.transmission:
            answers.append(self.transmission.answer(request, answers[0], {}))
        if self._frequency and (request.regulation or request.action == "commit"):
            answers.append(self._frequency.answer(request, Answer.joined(answers)))
        return Answer.joined(answers)
