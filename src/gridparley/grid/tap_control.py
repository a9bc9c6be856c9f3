"""Tap changers that bring the bus behind them back to the limit that it broke."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from gridparley.grid import tables
from gridparley.grid.generators import ControlledGrid, Steady
from gridparley.grid.layout import Layout
from gridparley.scenario.voltage import TapChanger

_WHOLE = 1e-6
_TAP_COLUMNS = ("tap_pos", "tap_neutral", "tap_min", "tap_max", "tap_step_percent")


@dataclass(frozen=True)
class Tap:
    index: int
    place: int
    """Among the network's taps."""
    bus: int
    """The position of the bus that it controls."""
    raising: float
    """The step, 1 or -1, that raises the voltage there."""
    lowest: float
    highest: float

    def moved(self, position: float, steps: float, whole: bool = False) -> float:
        """`steps` raise the voltage. Rounding goes on in their direction, to the safe side."""
        way = math.copysign(1, steps * self.raising)
        wanted = position + steps * self.raising
        if whole:
            wanted = way * math.ceil(way * wanted - _WHOLE)
        return min(max(wanted, min(self.lowest, position)), max(self.highest, position))


def fit_tap_changer(net: Any, given: TapChanger) -> None:
    """Write a step and a range into the net. The transformer keeps its present ratio.

    Raises ValueError with the remedy.
    """
    trafo, index = net.trafo, given.branch
    row = trafo.loc[[index]]
    position, neutral, lowest, highest, step = (
        float(tables.numbers(row, name)[0]) for name in _TAP_COLUMNS
    )
    if _is_special(row)[0]:
        raise ValueError("its taps shift the phase or follow a table. Choose another transformer.")
    has_taps = _changes_ratio(row)[0]
    step_percent = given.step_percent or (step if has_taps else math.nan)
    if given.range_percent:
        span_percent = [-given.range_percent, given.range_percent]
    else:
        span_percent = [(each - neutral) * step * has_taps for each in (lowest, highest)]
    missing = ["step_percent"] * math.isnan(step_percent)
    missing += ["range_percent"] * (not abs(span_percent[0] - span_percent[1]) > 0)
    if missing:
        raise ValueError(f"the network gives this transformer no {' or '.join(missing)}. Set it.")
    low, high = sorted(each / step_percent for each in span_percent)
    low, high = math.ceil(low - _WHOLE), math.floor(high + _WHOLE)
    if low >= high:
        raise ValueError("the range holds no whole step. Widen it, or shorten the step.")
    if not has_taps:
        for name, text in (("tap_side", "hv"), ("tap_changer_type", "Ratio")):
            trafo[name] = trafo[name].astype(object) if name in trafo else None
            trafo.at[index, name] = text
    if given.step_percent or given.range_percent:
        present = round((position - neutral) * step / step_percent, 9) if has_taps else 0.0
        for name, value in zip(_TAP_COLUMNS, (present, 0, low, high, step_percent), strict=True):
            trafo[name] = tables.numbers(trafo, name)
            trafo.at[index, name] = float(value)


def _kinds(trafo: Any) -> Any:
    return trafo.reindex(columns=["tap_changer_type"]).tap_changer_type.astype(str).to_numpy()


def _is_special(trafo: Any) -> Any:
    shifts = np.nan_to_num(tables.numbers(trafo, "tap_step_degree")) != 0
    tabled = tables.numbers(trafo, "tap_dependency_table") == 1
    return shifts | tabled | np.isin(_kinds(trafo), ("Ideal", "Symmetrical", "Tabular"))


def _changes_ratio(trafo: Any) -> Any:
    position, neutral, _, _, step = (tables.numbers(trafo, name) for name in _TAP_COLUMNS)
    known = np.isfinite(position + neutral + step) & (step != 0)
    return known & (_kinds(trafo) == "Ratio") & trafo.tap_side.isin(["hv", "lv"]).to_numpy(bool)


def find_taps(net: Any, layout: Layout, given: list[TapChanger]) -> list[Tap]:
    """Those given, and every other with a range and no generator on its low-voltage side."""
    trafo, buses = net.trafo, [bus.index for bus in layout.buses]
    ranged = tables.numbers(trafo, "tap_min") < tables.numbers(trafo, "tap_max")
    usable = trafo[ranged & _changes_ratio(trafo) & ~_is_special(trafo) & trafo.in_service]
    held = {*net.gen.bus[net.gen.in_service.astype(bool)], *net.ext_grid.bus}
    controlled = {index: bus for index, bus in usable.lv_bus.items() if bus not in held}
    controlled |= {each.branch: each.bus for each in given}
    places = tables.tap_changers(net)
    return [
        Tap(
            int(index),
            places.index(("trafo", index)),
            buses.index(controlled[index]),
            math.copysign(1, row.tap_step_percent)
            * (1 if row[f"{row.tap_side}_bus"] == controlled[index] else -1),
            float(row.tap_min),
            float(row.tap_max),
        )
        for index, row in usable.iterrows()
        if controlled.get(index) in buses
    ]


class TapControl:
    """For one interval, within which no tap turns back, so that taps cannot hunt."""

    def __init__(self, taps: list[Tap], whole_steps: bool) -> None:
        self._taps, self._whole_steps = taps, whole_steps
        self._ways: dict[int, float] = {}

    def step(self, plant: ControlledGrid, steady: Steady) -> tuple[int, Steady] | None:
        """Correct the worst bus that a tap can still help. Returns it, and the new state."""
        error_pu = plant.error_pu(steady)
        broken = {tap.bus for tap in self._taps if error_pu[tap.bus]}
        for bus in sorted(broken, key=lambda bus: (-abs(error_pu[bus]), bus)):
            way = math.copysign(1, error_pu[bus])
            if self._ways.get(bus, way) == way and (
                moved := self._correct(plant, steady, bus, float(error_pu[bus]))
            ):
                self._ways[bus] = way
                return bus, moved
        return None

    def _correct(
        self, plant: ControlledGrid, steady: Steady, bus: int, error_pu: float
    ) -> Steady | None:
        """Transformers that control one bus move together."""
        taps, way = [tap for tap in self._taps if tap.bus == bus], math.copysign(1, error_pu)
        start, aim_pu = steady.controls, steady.state.vm_pu[bus] + error_pu
        solved: dict[tuple[float, ...], Steady | None] = {start.taps: steady}

        def after(steps: float, whole: bool = False) -> Steady | None:
            positions = list(start.taps)
            for tap in taps:
                positions[tap.place] = tap.moved(positions[tap.place], way * steps, whole)
            if (key := tuple(positions)) not in solved:
                solved[key] = plant.solve(replace(start, taps=key))
            return solved[key]

        def short_pu(steps: float) -> float:
            """Settings without a power flow count as too far."""
            return way * float(aim_pu - found.state.vm_pu[bus]) if (found := after(steps)) else -1.0

        steps = max(
            abs(tap.moved(start.taps[tap.place], way * math.inf) - start.taps[tap.place])
            for tap in taps
        )
        if short_pu(steps) < 0:
            steps = brentq(short_pu, 0, steps, xtol=_WHOLE / 10)
        moved = after(steps, self._whole_steps) if steps else None
        helps = moved and way * (moved.state.vm_pu[bus] - steady.state.vm_pu[bus]) > 1e-9
        return moved if helps else None
