"""The keys of voltage."""

from gridparley.scenario.fields import Section


class VoltageControl(Section):
    pass
