"""Voltage control areas, from the electrical distance between buses."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from gridparley.arrays import Floats, Ints

NO_AREA = 0


def electrical_distance(vm_pu_per_mvar: Floats) -> Floats:
    """Infinite between buses that do not feel each other, as across the slack."""
    with np.errstate(all="ignore"):
        attenuation = vm_pu_per_mvar / vm_pu_per_mvar.diagonal()
        both_ways = np.abs(attenuation * attenuation.T)
        return np.where(both_ways > 1e-18, np.abs(np.log10(both_ways)), np.inf)


def areas_of(vm_pu_per_mvar: Floats, generator_buses: Ints, threshold: float) -> Ints:
    """Where the slack alone cannot hold the network, distances may put a far generator nearest.

    A bus then joins the generator whose voltage it follows most, while all hold their own.
    """
    areas = control_areas(electrical_distance(vm_pu_per_mvar), generator_buses, threshold)
    among = vm_pu_per_mvar[np.ix_(generator_buses, generator_buses)]
    if not among.size or np.linalg.eigvals(among).real.min() > -1e-9:
        return areas
    following = vm_pu_per_mvar[:, generator_buses] @ np.linalg.pinv(among)
    return np.where(areas == NO_AREA, NO_AREA, areas[generator_buses][following.argmax(axis=1)])


def control_areas(distance: Floats, generator_buses: Ints, threshold: float) -> Ints:
    """Each bus's area, counted from 1. Buses are positions.

    Generators within `threshold` of one another share an area, and a bus joins its nearest.
    """
    if not generator_buses.size:
        return np.full(len(distance), NO_AREA)
    to_generators = distance[:, generator_buses]
    _, group = connected_components(to_generators[generator_buses] <= threshold, directed=False)
    nearest = to_generators.argmin(axis=1)
    nearest[generator_buses] = np.arange(len(generator_buses))
    return np.where(np.isfinite(to_generators.min(axis=1)), group[nearest] + 1, NO_AREA)
