"""What the market and the networks say to each other. Powers are injections, listed by site.

A site is a bus with participants, and their phase if they have one. Sites are in ascending order.
"""

from typing import Literal, Self

import numpy as np
from pydantic import BaseModel

from gridparley.arrays import Complexes
from gridparley.grid.backing_off import Collapse
from gridparley.grid.layout import Layout
from gridparley.grid.limits import Violation
from gridparley.negotiation.regulation.messages import FrequencyRecord, RegulationOrder
from gridparley.negotiation.voltage.messages import VoltageOrder, VoltageReading
from gridparley.scenario.schema import Scenario

Site = tuple[int, str]


def sites_of(scenario: Scenario) -> list[Site]:
    return sorted(set(scenario.connections))


class Tagged(BaseModel):
    """The tag lets a reader prove that a value is the one it was waiting for."""

    interval: int
    round: int


class Start(BaseModel):
    first_interval: int


class Layouts(BaseModel):
    networks: dict[str, Layout]


class Injections(BaseModel):
    p_kw: list[float] = []
    q_kvar: list[float] = []

    @classmethod
    def of(cls, kva: Complexes) -> Self:
        return cls(p_kw=kva.real.tolist(), q_kvar=kva.imag.tolist())

    @property
    def kva(self) -> Complexes:
        return np.array(self.p_kw) + 1j * np.array(self.q_kvar)


class Order(BaseModel):
    """What one network is to solve."""

    setpoints: Injections
    source_vm_pu: float | None = None
    settle_taps: bool = False
    taps: list[float] | None = None
    """In a commit: those of the round that binds."""
    wants_losses: bool = False
    wants_voltages: bool = False
    islands: dict[int, int | None] = {}
    """By the position of each islanded microgrid: the bus that holds its voltage, if any."""
    ahead: dict[int, Injections] = {}
    """A plan's setpoints at later steps."""
    trials: dict[str, Injections] = {}
    """Other setpoints for this step, on the same taps. What they break is no violation."""
    voltage: VoltageOrder | None = None
    delivered: Injections | None = None
    delivered_vm_pu: float | None = None
    """The source voltage as delivered, where it is not the agreed one."""


class Boundary(BaseModel):
    vm_pu: float
    lmp_per_mwh: float


class Request(Tagged):
    action: Literal["check", "preview", "commit"]
    """A preview is answered as a commit would be, but ends nothing."""
    orders: dict[str, Order]
    boundaries: dict[str, Boundary] = {}
    regulation: RegulationOrder | None = None
    deployments_mw: list[list[float]] = []
    """[trial, bus]: changes to the delivered injections, for the transmission network to try."""
    save: bool = False
    restore: dict[str, str] = {}
    """For checkpoints: whether to send back what is remembered, and what to remember first."""


class Totals(BaseModel):
    """A solved state."""

    input_kw: float
    input_kvar: float
    losses_kw: float
    vm_pu: list[float]
    loading_percent: list[float]
    violations: list[Violation]
    imports: Injections = Injections()
    """By microgrid."""


class LinearLimit(BaseModel):
    """`per_kw @ change_kw + per_kvar @ change_kvar <= room`, around the setpoints just checked."""

    id: int
    per_kw: list[float]
    per_kvar: list[float]
    room: float
    loading_percent: float | None = None


class Losses(BaseModel):
    added_kw: float
    per_kw: list[float]
    per_kvar: list[float]
    curvature: list[list[float]]


class Verdict(BaseModel):
    """One network's answer to a check. A state is None where the power flow had no solution."""

    state: Totals | None = None
    estimate: Totals | None = None
    collapse: Collapse | None = None
    """Both without a state only, from the same setpoints backed off until they solve."""
    taps: list[float] = []
    extremes: dict[str, float] = {}
    """The worst reading among the elements that have a limit, by kind of violation."""
    limits: list[LinearLimit] = []
    """One for each limit that was broken in any round of this interval."""
    waived: int = 0
    """How many limits are broken, but have no row in force: relief for them would be futile."""
    losses: Losses | None = None
    ahead: dict[int, "Verdict"] = {}
    trials: dict[str, "Verdict"] = {}
    voltage: VoltageReading | None = None

    @property
    def with_ahead(self) -> list["Verdict"]:
        return [self, *self.ahead.values()]

    @property
    def has_news(self) -> bool:
        """Whether it tells the market anything that could change its clearing."""
        return bool(
            any(each.limits or each.losses or each.estimate for each in self.with_ahead)
            or (self.state and self.state.imports.p_kw)
            or any(each.waived for each in self.with_ahead)
        )


class Receipt(BaseModel):
    """One network's answer to a commit."""

    base: Totals | None
    """Without the participants."""
    agreed: Totals | None
    delivered: Totals | None
    sites: Injections
    buses: Injections | None
    delivered_buses: Injections | None = None
    other_load_kw: float
    taps: list[float]
    in_service: list[bool]
    collapse: Collapse | None = None
    """Why the delivery has no solution."""
    voltage: VoltageReading | None = None


class Answer(Tagged):
    """By network."""

    verdicts: dict[str, Verdict] = {}
    receipts: dict[str, Receipt] = {}
    imports: Injections = Injections()
    agreed_imports: Injections = Injections()
    """From the transmission network: what each feeder drew. They differ in a commit only."""
    frequency: FrequencyRecord | None = None
    saved: dict[str, str] = {}

    @classmethod
    def joined(cls, answers: list[Self]) -> Self:
        """Of several federates' answers to one request."""
        top = next((each for each in answers if each.imports.p_kw), answers[0])
        return top.model_copy(
            update={
                field: {
                    name: each
                    for answer in answers
                    for name, each in getattr(answer, field).items()
                }
                for field in ("verdicts", "receipts", "saved")
            }
            | {"frequency": next((each.frequency for each in answers if each.frequency), None)}
        )

    def without_limits(self) -> Self:
        def unlimited(verdict: Verdict) -> Verdict:
            ahead = {step: unlimited(each) for step, each in verdict.ahead.items()}
            return verdict.model_copy(update={"limits": [], "ahead": ahead})

        return self.model_copy(
            update={"verdicts": {name: unlimited(each) for name, each in self.verdicts.items()}}
        )

    @property
    def by_step(self) -> list[tuple[str, int | None, Verdict]]:
        """Each verdict with its network, and the step of a plan or None for the present."""
        return [
            (network, step, each)
            for network, verdict in self.verdicts.items()
            for step, each in ((None, verdict), *verdict.ahead.items())
        ]

    @property
    def every_verdict(self) -> list[Verdict]:
        return [each for verdict in self.verdicts.values() for each in verdict.with_ahead]

    @property
    def solved(self) -> bool:
        return all(verdict.state for verdict in self.every_verdict)

    @property
    def violations(self) -> list[Violation]:
        return [
            each
            for verdict in self.every_verdict
            if verdict.state
            for each in verdict.state.violations
        ]
