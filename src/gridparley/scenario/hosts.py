"""The keys of `[federation]`: its broker, its patience, and which host runs what."""

from ipaddress import IPv4Address
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from gridparley.scenario.fields import NonNegative, Positive, Section

LOOPBACK = "127.0.0.1"
MAIN_HOST = "main"

FeederFederates = Annotated[int, Field(ge=1, le=64)]


def _check_address(text: str) -> str:
    try:
        address = IPv4Address(text)
        if not (address.is_unspecified or address.is_multicast or address.is_reserved):
            return text
    except ValueError:
        pass
    raise ValueError('give one IPv4 address of the main host, as in "10.0.0.1"')


class Host(Section):
    """A machine besides the main one, which runs whatever no other is given."""

    # It names a folder.
    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$")
    """Its folder in an export. Not `main`."""
    feeders: list[str] = Field(default_factory=list)
    """Names or patterns (`*`, `?`, `[0-4]`). A lone feeder has its network's name."""
    feeder_federates: FeederFederates = 1
    """Processes for these feeders; never more than there are feeders."""
    federates: list[Literal["transmission", "frequency"]] = Field(default_factory=list)
    """The other federates that it runs."""


class Federation(Section):
    timeout_s: Positive = 60.0
    """A federate that makes no progress for this long has hung."""
    tick_s: float = Field(default=1.0, ge=0.25)
    """HELICS's heartbeat. Raise it on a machine that pauses processes."""
    port: int | None = Field(default=None, ge=1024, le=65_000)
    """The broker's port. Outside federates and other hosts need it. Default: a free one."""
    outside_federates: int = Field(default=0, ge=0, le=1000)
    """How many federates of your own will join."""
    checkpoint_every_s: NonNegative | None = None
    """Wall-clock time between checkpoints; 0 is every interval. Default: 30 or more."""
    feeder_federates: FeederFederates = 1
    """Processes among which the main host's feeders are dealt."""
    address: Annotated[str, AfterValidator(_check_address)] = LOOPBACK
    """The IPv4 address on which the main host listens for other hosts."""
    join_s: Positive = 300.0
    """How long a host waits for the others to be started."""
    hosts: list[Host] = Field(default_factory=list)
    """The other hosts."""

    @model_validator(mode="after")
    def _can_be_found(self) -> Self:
        if self.port is None and (self.outside_federates or self.hosts):
            who = "outside federates" if self.outside_federates else "other hosts"
            raise ValueError(f"{who} need to know the broker's port; set `port`")
        if self.address != LOOPBACK and not self.hosts:
            raise ValueError("`address` is for other hosts; remove it, or add [[federation.hosts]]")
        return self
