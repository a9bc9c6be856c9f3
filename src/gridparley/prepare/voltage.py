"""The checks and completions of voltage control."""

from gridparley.errors import choices
from gridparley.prepare.branches import find_branch
from gridparley.prepare.preparation import Preparation
from gridparley.scenario.checks import Findings
from gridparley.scenario.files import Study
from gridparley.scenario.placement import Outline
from gridparley.scenario.system import System
from gridparley.scenario.voltage import TapChanger, VoltageControl

_KEY = "voltage_control"


def complete_voltage(
    preparation: Preparation[System], outline: Outline, feeders: dict[str, Study]
) -> None:
    """Units, feeders and events are already complete."""
    system = preparation.scenario
    if (settings := system.voltage_control) is None:
        return
    preparation.note(_check(system, settings))
    taps: list[TapChanger] = []
    for at, tap in enumerate(settings.taps):
        try:
            taps.append(_resolve(tap, outline, taps))
        except ValueError as error:
            preparation.note(iter([(f"{_KEY}.taps.{at}", str(error))]))
    preparation.update(voltage_control=settings.model_copy(update={"taps": taps}))


def _check(system: System, settings: VoltageControl) -> Findings:
    if system.negotiation.grid == "none":
        yield _KEY, 'needs a power flow. Remove it, or negotiation.grid = "none".'
    names = [str(unit.name) for unit in system.units if unit.element == "gen"]
    if not names and settings.scheme != "none":
        yield (
            f"{_KEY}.scheme",
            'the network has no generator that holds a voltage. Set "none" to use taps alone.',
        )
    offered = [offer.unit for offer in settings.auction.offers]
    for key, listed in (
        ("weights", list(settings.weights)),
        ("first_units", settings.first_units),
        ("auction.offers", offered),
    ):
        for name in dict.fromkeys(listed):
            if name not in names:
                yield (
                    f"{_KEY}.{key}",
                    f"'{name}' is no unit that controls voltage; nor is the slack, or a static "
                    f"generator. {choices(name, names)}",
                )
            elif listed.count(name) > 1:
                yield f"{_KEY}.{key}", f"'{name}' is listed twice. Remove one."


def _resolve(tap: TapChanger, outline: Outline, earlier: list[TapChanger]) -> TapChanger:
    from gridparley.grid.tap_control import fit_tap_changer

    net, index = outline.net, find_branch(outline, "trafo", tap.branch)
    if any(each.branch == index for each in earlier):
        raise ValueError("this transformer is listed twice. Remove one.")
    ends = [int(net.trafo.at[index, side]) for side in ("hv_bus", "lv_bus")]
    if not (net.trafo.in_service[index] and outline.bus_names.keys() >= set(ends)):
        raise ValueError("this transformer is out of service. Choose another.")
    bus = ends[1] if tap.bus is None else outline.find_bus(tap.bus)
    listed = " or ".join(repr(outline.bus_names[end] or end) for end in ends)
    if bus not in ends:
        raise ValueError(f"a tap changer controls one of its own buses. Set bus to {listed}.")
    if bus in {*net.gen.bus[net.gen.in_service.astype(bool)], *net.ext_grid.bus}:
        raise ValueError(
            f"a generator holds the voltage of bus {outline.bus_names[bus] or bus}. "
            "Set bus to the transformer's other end."
        )
    resolved = tap.model_copy(update={"branch": index, "bus": bus})
    fit_tap_changer(net, resolved)
    return resolved
