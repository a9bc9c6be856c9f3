"""A number from an outside federate arrives in our unit, or is refused."""

import uuid
from contextlib import contextmanager

import helics
import pytest

from gridparley.federates.outside import OutsideNumber

PUBLISH = {
    float: helics.helicsPublicationPublishDouble,
    int: helics.helicsPublicationPublishInteger,
    complex: helics.helicsPublicationPublishComplex,
    str: helics.helicsPublicationPublishString,
    list: helics.helicsPublicationPublishVector,
    bool: helics.helicsPublicationPublishBoolean,
    type(None): lambda publication, value: None,
}
# The publisher's type, unit and value; our unit; then the right value, or the refusal.
READ = [
    ("double", "kW", -3000.0, "MW", -3.0),
    ("any", "kW", 3000.0, "MW", 3.0),
    ("", "W", 1 / 3, "MW", 1e-6 / 3),
    ("int", "KW", 3000, "MW", 3.0),
    ("string", "kW", "-3000", "MW", -3.0),
    ("double_vector", "kW", [-3000.0], "MW", -3.0),
    ("complex", "VA", -3e6 + 0j, "MW", -3.0),
    ("json", "megawatts", 3.0, "MW", 3.0),
    ("double", "", 3.0, "MW", 3.0),
    ("double", "mw", 3.0, "MW", 3.0),
    ("double", "kVAr", 3000.0, "Mvar", 3.0),
    ("double", "MVAR", 3.0, "Mvar", 3.0),
    ("any", "$/MWh", 50.0, "$/kWh", 0.05),
    ("double", "EUR/MWh", -50.0, "$/kWh", -0.05),
    ("double", "cents/kWh", 50.0, "$/kWh", 0.5),
]
REFUSED = [
    ("complex", "MW", -3 + 1j, "MW", "is a complex number"),
    ("any", "", -3 + 1j, "Mvar", "is a complex number"),
    ("double_vector", "MW", [3.0, 0.0], "MW", "or a vector"),
    ("any", "", "3000 kW", "MW", "is the text '3000 kW'"),
    ("string", "MW", "-3+1j", "MW", "is the text"),
    ("bool", "", True, "MW", "has the type 'bool'"),
    ("double", "MW", float("nan"), "MW", "not a finite number"),
    ("double", "MW", "many", "MW", "not a finite number"),
    ("double", "MW", None, "MW", "no outside federate has published"),
    *(("double", unit, 3.0, "MW", f"is in '{unit}'") for unit in ("Mvar", "MWh", "pu", "mW", "x")),
    *(("double", unit, 3.0, "$/kWh", "Publish it in") for unit in ("kWh/$", "pu", "$/MW", "kWh")),
]


@contextmanager
def published(cases):
    name, quiet = uuid.uuid4().hex, "-f1 --loglevel=no_print"
    broker = helics.helicsCreateBroker("inproc", name, quiet)
    info = helics.helicsCreateFederateInfo()
    helics.helicsFederateInfoSetCoreTypeFromString(info, "inproc")
    helics.helicsFederateInfoSetCoreName(info, f"{name}-core")
    helics.helicsFederateInfoSetCoreInitString(info, f"{quiet} --broker={name}")
    federate = helics.helicsCreateValueFederate("both", info)
    register = helics.helicsFederateRegisterGlobalTypePublication
    outputs = [register(federate, f"k{at}", *case[:2]) for at, case in enumerate(cases)]
    inputs = [OutsideNumber(federate, f"k{at}", case[3]) for at, case in enumerate(cases)]
    helics.helicsFederateEnterExecutingMode(federate)
    for output, case in zip(outputs, cases, strict=True):
        PUBLISH[type(case[2])](output, case[2])
    helics.helicsFederateRequestTime(federate, 1)
    try:
        yield inputs
    finally:
        helics.helicsFederateDisconnect(federate)
        helics.helicsBrokerDisconnect(broker)


def test_a_real_number_of_any_type_is_converted_and_can_be_held():
    with published(READ) as inputs:
        for held in (False, True):
            read = [each.read(held) for each in inputs]
            assert read == pytest.approx([case[-1] for case in READ], rel=1e-14, abs=0)
        for each in inputs:
            with pytest.raises(ValueError, match="did not publish"):
                each.read(held=False)


def test_anything_else_is_refused():
    with published(REFUSED) as inputs:
        for each, case in zip(inputs, REFUSED, strict=True):
            with pytest.raises(ValueError, match=case[-1]):
                each.read(held=True)
