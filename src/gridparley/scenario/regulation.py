"""The keys of regulation."""

from gridparley.scenario.fields import Section


class Frequency(Section):
    pass
