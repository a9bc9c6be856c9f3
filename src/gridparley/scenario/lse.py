"""The keys of a load serving entity."""

from gridparley.scenario.fields import Section


class Lse(Section):
    pass
