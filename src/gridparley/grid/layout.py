"""The elements of a feeder and their limits. It is sent once, at the start."""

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
    solver: str
    notes: list[str]
    network_json: str
