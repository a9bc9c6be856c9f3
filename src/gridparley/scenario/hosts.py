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
    feeders: list[str] = Field(default_factory=list)
    feeder_federates: FeederFederates = 1
    federates: list[Literal["transmission", "frequency"]] = Field(default_factory=list)


class Federation(Section):
    timeout_s: Positive = 60.0
    tick_s: float = Field(default=1.0, ge=0.25)
    port: int | None = Field(default=None, ge=1024, le=65_000)
    outside_federates: int = Field(default=0, ge=0, le=1000)
    checkpoint_every_s: NonNegative | None = None
    feeder_federates: FeederFederates = 1
    address: Annotated[str, AfterValidator(_check_address)] = LOOPBACK
    join_s: Positive = 300.0
    hosts: list[Host] = Field(default_factory=list)

    @model_validator(mode="after")
    def _can_be_found(self) -> Self:
        if self.port is None and (self.outside_federates or self.hosts):
            who = "outside federates" if self.outside_federates else "other hosts"
            raise ValueError(f"{who} need to know the broker's port; set `port`")
        if self.address != LOOPBACK and not self.hosts:
            raise ValueError("`address` is for other hosts; remove it, or add [[federation.hosts]]")
        return self
