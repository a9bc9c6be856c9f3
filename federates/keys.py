"""The keys of our own messages, then those of the HELICS values for federates that are not ours."""

START = "transactive/start"
REQUEST = "transactive/request"
FEEDER_LAYOUTS = "feeder/layouts"
FEEDER_ANSWER = "feeder/answer"
TRANSMISSION_LAYOUT = "transmission/layout"
TRANSMISSION_ANSWER = "transmission/answer"
FREQUENCY_ANSWER = "frequency/answer"

TARIFF_UNIT = "$/kWh"


def to_feeder(name: str) -> dict[str, str]:
    """Its source voltage and its wholesale price."""
    return {f"gridparley/{name}/vm": "pu", f"gridparley/{name}/lmp": "$/MWh"}


def from_feeder(name: str) -> dict[str, str]:
    """What one copy of it draws at its substation."""
    return {f"{name}/p": "MW", f"{name}/q": "Mvar"}
