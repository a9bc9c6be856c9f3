"""The elements of a feeder and their limits. It is sent once, at the start."""

from collections.abc import Collection

from pydantic import BaseModel


class BusLabel(BaseModel):
    index: int
    name: str
    phase: str = ""
    """A, B or C in a per-phase model, which lists a bus once for each phase."""
    vm_min_pu: float | None
    vm_max_pu: float | None


class BranchLabel(BaseModel):
    table: str
    index: int
    name: str
    phase: str = ""
    max_loading_percent: float | None
    in_service: bool = True
    rating_kva: float | None = None
    """What it carries at a loading of 100 %, at nominal voltage."""


class TapLabel(BaseModel):
    table: str
    index: int
    phase: str = ""


class Layout(BaseModel):
    buses: list[BusLabel]
    branches: list[BranchLabel]
    taps: list[TapLabel]
    load_kw: float
    """The network's own load, unscaled."""
    generation_kw: float = 0.0
    """What its own generators and storage inject."""
    solver: str
    notes: list[str]
    network_json: str


class DcModel(BaseModel):
    """Flows on the rated branches are `per_mw @ injection + offset_mw`."""

    per_mw: list[list[float]]
    offset_mw: list[float]
    limit_mw: list[float]
    branches: list[tuple[str, int]] = []
    """The table and index of each row."""


class TransmissionLayout(Layout):
    """With what a wholesale market needs, by bus."""

    load_mw: list[float]
    load_mvar: list[float]
    fixed_mw: list[float]
    dc: DcModel
    dc_in_outages: list[tuple[list[tuple[str, int]], DcModel]] = []
    """Each with the table and index of the branches that are out."""

    def dc_under(self, outages: Collection[tuple[str, int]]) -> DcModel:
        """Return the model of the network with these elements out, or else the intact one."""
        out = {(each.table, each.index) for each in self.branches}.intersection(outages)
        return next((dc for own, dc in self.dc_in_outages if set(own) == out), self.dc)
