"""A feeder that joins a gridparley federation as an outside federate. It needs only helics.

It stands for any simulator: each round it hears its source voltage and its wholesale price, and
answers with what it draws at the substation.
"""

import helics

NAME = "mill"
CORE = "--broker_address=127.0.0.1 --brokerport=23700 --local_interface=127.0.0.1"
END_OF_TIME_S = 1e9


def draw(vm_pu: float, lmp_per_mwh: float) -> tuple[float, float]:
    """MW and Mvar: a load that grows with the voltage, and backs off as the price rises."""
    p_mw = 6.0 * vm_pu**2 * min(max(1.2 - lmp_per_mwh / 200, 0.4), 1.0)
    return p_mw, 0.3 * p_mw


def main() -> None:
    info = helics.helicsCreateFederateInfo()
    helics.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
    helics.helicsFederateInfoSetCoreInitString(info, CORE)
    federate = helics.helicsCreateValueFederate(NAME, info)
    inputs = [
        helics.helicsFederateRegisterSubscription(federate, f"gridparley/{NAME}/{key}", unit)
        for key, unit in (("vm", "pu"), ("lmp", "$/MWh"))
    ]
    outputs = [
        helics.helicsFederateRegisterGlobalTypePublication(
            federate, f"{NAME}/{key}", "double", unit
        )
        for key, unit in (("p", "MW"), ("q", "Mvar"))
    ]
    helics.helicsFederateEnterExecutingMode(federate)

    # Each round's values wake the federate. The whole seconds of the granted time are the start
    # of the interval; a feeder with state advances it only when they change.
    while helics.helicsFederateRequestTime(federate, END_OF_TIME_S) < END_OF_TIME_S:
        answer = draw(*map(helics.helicsInputGetDouble, inputs))
        for output, value in zip(outputs, answer, strict=True):
            helics.helicsPublicationPublishDouble(output, value)
    helics.helicsFederateDisconnect(federate)


if __name__ == "__main__":
    main()
