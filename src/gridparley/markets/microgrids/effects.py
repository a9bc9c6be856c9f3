"""Linear functions of the injections at a microgrid's buses, in terms of its plan."""

import numpy as np

from gridparley.arrays import Complexes, Floats, Ints
from gridparley.devices.microgrid import Outlook, load_pattern
from gridparley.markets.bargaining.options import LINK
from gridparley.markets.bargaining.problem import BySlot, Term
from gridparley.markets.microgrids.model import MicrogridModel


def columns_of(outlooks: list[Outlook]) -> dict[str, slice]:
    """Where each microgrid's `connection_buses` lie in the grid's feedback."""
    ends = np.cumsum([0, *(len(each.spec.connection_buses) for each in outlooks)]).tolist()
    return {each.spec.name: slice(*ends[at : at + 2]) for at, each in enumerate(outlooks)}


class Effect:
    """For each row of `slopes`: `conj(slopes) @ (the injections - at_kva)`, in every slot.

    With slopes of `per_kw + j per_kvar`, the real part is the change along them, and the imaginary
    part is that across them.
    """

    def __init__(self, model: MicrogridModel, slopes: Complexes, at_kva: Complexes) -> None:
        spec, slopes, self._model = model.outlook.spec, slopes.conj(), model
        by_load = -slopes[:, len(spec.units) :] @ load_pattern(spec)
        served, load_kw = model.served_kw(1.0)
        self._terms: list[tuple[Ints, Complexes]] = [
            (columns, by_load * np.asarray(sign)) for columns, sign in served
        ]
        self._constant = by_load[:, None] * load_kw - (slopes @ at_kva)[:, None]
        for kind, slope in zip(spec.units, slopes.T, strict=False):
            own, fixed_kw = model.unit_kw(kind)
            self._terms += [(columns, slope * np.asarray(sign)) for columns, sign in own]
            self._constant = self._constant + slope[:, None] * fixed_kw
            if (model.name, f"{kind}_kvar") in model.problem.quantities:
                self._terms.append((model[f"{kind}_kvar"], 1j * slope))

    def at(self, x: Floats) -> Complexes:
        """[row, slot]"""
        return self._constant + sum(slope[:, None] * x[columns] for columns, slope in self._terms)

    def reach(self, row: int) -> float:
        return float(max(abs(slope[row]) for _, slope in self._terms))

    def add(self, name: str, row: int, across: bool = False, **costs: BySlot) -> Ints:
        """A quantity of the link agent's that equals one part of a row. Its rows take its name."""
        model, part = self._model, np.imag if across else np.real
        effect = model.add(name, LINK, -np.inf, np.inf, True, **costs)
        sources: list[Term] = [(columns, -part(slope[row])) for columns, slope in self._terms]
        model.problem.add_rows(
            [model.agent(LINK)],
            [(effect, 1.0), *sources],
            part(self._constant[row]),
            equal=True,
            name=(model.name, name),
        )
        return effect
