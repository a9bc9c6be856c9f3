"""The checks and completions of voltage."""

from gridparley.prepare.preparation import Preparation
from gridparley.scenario.files import Study
from gridparley.scenario.placement import Outline
from gridparley.scenario.system import System


def complete_voltage(
    preparation: Preparation[System], outline: Outline, feeders: dict[str, Study]
) -> None:
    """Units, feeders and events are already complete."""
