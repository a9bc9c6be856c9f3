"""Gathers, before a run, the notes that it will give on its networks."""

import copy

from gridparley.grid.sources import load_network, shipped_data
from gridparley.scenario.files import AnyStudy, SystemStudy, feeder_studies
from gridparley.scenario.placement import Outline
from gridparley.scenario.schema import Limits, Network


def network_notes(study: AnyStudy) -> list[str]:
    """Each note once, after the names of the networks that it is about. For a checked study."""
    about: dict[str, list[str]] = {}
    if isinstance(study, SystemStudy) and study.outline:
        system = study.scenario
        fixed = system.voltage_control is None
        for note in _notes(study.outline, system.transmission, system.limits, True, fixed):
            about[note] = [study.network_name]
    # A system may have a hundred feeders on the same network.
    known: dict[object, list[str]] = {}
    for name, feeder in feeder_studies(study).items():
        if outline := feeder.outline:
            network, limits = feeder.scenario.network, feeder.scenario.limits
            key = (outline.stored, network.source, network.model, limits.model_dump_json())
            if key not in known:
                known[key] = _notes(outline, network, limits, False, True)
            for note in known[key]:
                about.setdefault(note, []).append(name)
    return [f"{', '.join(names)}: {note}" for note, names in about.items()]


def _notes(
    outline: Outline, network: Network, limits: Limits, dispatched: bool, fixed_setpoints: bool
) -> list[str]:
    if outline.phases or "buses" in shipped_data(network.source):
        # Neither needs pandapower, which takes seconds to import.
        return outline.notes
    import pandapower

    from gridparley.grid.labelling import apply_settings, describe_in_role

    if outline.net is not None:
        net = copy.deepcopy(outline.net)
    elif outline.stored:
        net = pandapower.from_json_string(outline.stored[1])
    else:
        net = load_network(network.source)
    apply_settings(net, network, limits, fixed_setpoints)
    return list(dict.fromkeys([*describe_in_role(net, dispatched).notes, *outline.notes]))
