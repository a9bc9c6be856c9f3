"""Regulation in the negotiation."""

from gridparley.grid.layout import TransmissionLayout
from gridparley.negotiation.area import Area
from gridparley.negotiation.coupling import Coupling
from gridparley.negotiation.service import Service
from gridparley.scenario.files import SystemStudy


class RegulationService(Service):
    def __init__(
        self,
        study: SystemStudy,
        layout: TransmissionLayout,
        coupling: Coupling,
        areas: dict[str, Area],
    ) -> None:
        self._study = study
