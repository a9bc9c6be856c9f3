"""Users' mechanisms, whose state a checkpoint can or cannot hold."""

import random
from dataclasses import dataclass, replace

from gridparley.markets import Review
from gridparley.markets.tariff import TariffMechanism


@dataclass(frozen=True, slots=True)
class Lesson:
    total: float
    draws: tuple[float, ...]


class Learner(TariffMechanism):
    def __init__(self, homes, options):
        super().__init__(homes, options)
        self.stream, self.lesson = random.Random(1), Lesson(0.0, ())

    def learn(self):
        draws = (*self.lesson.draws, self.stream.random())
        self.lesson = replace(self.lesson, total=sum(draws), draws=draws)
        return self.lesson.total

    def commit(self, book, clearing, delivered_kw):
        return Review({"learnt": self.learn()})


class Unsavable(Learner):
    def __init__(self, homes, options):
        super().__init__(homes, options)
        self.numbers = (0.5 * number for number in range(1000))

    def learn(self):
        return next(self.numbers)


class Secretive(Learner):
    """Its state is out of a checkpoint's sight."""

    count = 0

    def __init__(self, homes, options):
        super().__init__(homes, options)
        Secretive.count = 0

    def learn(self):
        Secretive.count += 1
        return Secretive.count
