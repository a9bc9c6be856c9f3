"""Coordinated control: all taps and generators move together, to keep all limits at once."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridparley.arrays import Bools, Complexes, Floats
from gridparley.grid.branch_ends import end_loadings, end_loadings_per_mvar
from gridparley.grid.generators import ControlledGrid, Controls, Steady
from gridparley.grid.tap_control import Tap
from gridparley.markets.ancillary.loadings import LinearLoadings
from gridparley.negotiation.voltage.overloads import Overloads
from gridparley.negotiation.voltage.readings import voltage_range_pu
from gridparley.solver import QuadraticProgram

# A breach is weighed in percentage points of loading. Shedding load can cure an undervoltage, so
# that is the side to give way on.
_LOW_PER_PU, _HIGH_PER_PU, _SETPOINT_PER_PU, _PROTECTED_PER_PERCENT = 1e4, 3e4, 3e5, 1e3
_LEAST_GAIN, _LEAST_GAIN_SHARE = 0.02, 1e-3
_MOVE_PU = 0.01
# The costs of such a move, tried in turn until the power flow bears the linear model out.
_MOVE_COSTS = (0.005, 1.0, 10.0, 100.0, 1000.0)
_TAP_RELUCTANCE, _MVAR_RELUCTANCE = 4.0, 0.01
_FARTHEST_MOVE = 100.0
# The breach of `_MOVE_PU`, which keeps the numbers of the programme near 1.
_BASE_BREACH = _LOW_PER_PU * _MOVE_PU
_NEAR_LIMIT_SHARE = 0.5
_AT_LIMIT_MVAR = 1e-3


@dataclass(frozen=True)
class _Model:
    """The moves are the Mvar of each unit that may act, then steps of each group of taps."""

    acting: Bools
    groups: list[list[Tap]]
    vm_pu_per_move: Floats
    loadings: list[LinearLoadings]
    lowest: Floats
    highest: Floats
    scale: Floats
    """How much of each move changes a voltage by about `_MOVE_PU`."""


class Coordination:
    """For one interval. Each step is the least move that a linear model says keeps all limits.

    Where none does, it is the one that breaks them least. A step counts only if the power flow
    confirms a gain, so the steps cannot hunt.
    """

    def __init__(
        self, weights: Floats, taps: list[Tap], whole_steps: bool, overloads: Overloads
    ) -> None:
        self._weights, self._whole_steps, self._overloads = weights, whole_steps, overloads
        self._groups = [
            [tap for tap in taps if tap.bus == bus] for bus in sorted({tap.bus for tap in taps})
        ]

    def step(self, plant: ControlledGrid, steady: Steady) -> tuple[int, Steady] | None:
        """Return the bus that was worst, or else moved most, and the new state."""
        if not (breach := self._breach(plant, steady)):
            return None
        if (model := self._model(plant, steady)) is None:
            return None
        enough = breach - min(breach / 2, max(_LEAST_GAIN, _LEAST_GAIN_SHARE * breach))
        for moves in self._candidates(plant, steady, model, enough):
            moved = plant.solve(self._controls(plant, steady, model, moves))
            if moved and self._breach(plant, moved) < enough:
                error_pu = plant.error_pu(steady)
                by_bus = error_pu if error_pu.any() else moved.state.vm_pu - steady.state.vm_pu
                return int(np.abs(by_bus).argmax()), moved
        return None

    def _breach(self, plant: ControlledGrid, steady: Steady) -> float:
        loading, overloads = steady.state.loading_percent, self._overloads
        error_pu = plant.units.band.beyond_pu(steady.state.vm_pu) * (plant.error_pu(steady) != 0)
        return float(
            np.maximum(_LOW_PER_PU * error_pu, -_HIGH_PER_PU * error_pu).sum()
            + np.fmax(loading - overloads.limit_percent, 0).sum()
            + np.fmax(loading - overloads.protected_percent, 0).sum() * _PROTECTED_PER_PERCENT
        )

    def _candidates(
        self, plant: ControlledGrid, steady: Steady, model: _Model, enough: float
    ) -> Iterator[Floats]:
        units, tried = int(model.acting.sum()), set()
        for cost in _MOVE_COSTS:
            moves = self._least_move(plant, steady, model, cost)
            if cost == _MOVE_COSTS[0] and self._predicted(plant, steady, model, moves) >= enough:
                return
            if not (self._whole_steps and model.groups):
                yield moves
                continue
            # Taps are rounded, and the generators make up for it. Failing that, one tap differs.
            steps, ways = moves[units:].round(2), np.eye(len(model.groups))
            nearest = steps.round()
            rounded = [nearest, np.sign(steps) * np.ceil(np.abs(steps)), 0 * steps]
            rounded += [*(nearest + ways), *(nearest - ways)] * (cost == _MOVE_COSTS[0])
            found = []
            for each in rounded:
                each = each.clip(model.lowest[units:], model.highest[units:]) + 0.0
                if (key := (cost * bool(units), each.tobytes())) not in tried:
                    tried.add(key)
                    moves = self._least_move(plant, steady, model, cost, each)
                    found.append((self._predicted(plant, steady, model, moves), moves))
            for predicted, moves in sorted(found, key=lambda each: round(each[0], 3)):
                if predicted < enough:
                    yield moves

    def _model(self, plant: ControlledGrid, steady: Steady) -> _Model | None:
        units, feeder, taps = plant.units, plant.feeder, steady.controls.taps
        acting = plant.running & (plant.locked == 0) & (self._weights > 0)
        acting &= units.q_min_mvar < units.q_max_mvar
        branch, percent = end_loadings(feeder, steady.state)
        per_mvar = np.zeros((len(steady.state.vm_pu) + len(branch), 0), dtype=complex)
        if acting.any():
            per_mvar = np.vstack(
                [
                    plant.vm_pu_per_mvar(steady, acting)[:, acting],
                    end_loadings_per_mvar(feeder, steady.state, units.buses[acting]),
                ]
            )
        lowest = list(np.minimum(units.q_min_mvar - steady.q_mvar, 0)[acting])
        highest = list(np.maximum(units.q_max_mvar - steady.q_mvar, 0)[acting])

        def readings(of: Steady) -> Complexes:
            return np.append(of.state.vm_pu, end_loadings(feeder, of.state)[1])

        columns, groups = [per_mvar], []
        for group in self._groups:
            down, up = (
                min(abs(tap.moved(taps[tap.place], end) - taps[tap.place]) for tap in group)
                for end in (-np.inf, np.inf)
            )
            trial = min(up, 1.0) if up > down else -min(down, 1.0)
            tried = replace(steady.controls, taps=self._tapped(taps, [group], [trial], False))
            if trial and (after := plant.solve(tried)):
                by_units = per_mvar @ (after.q_mvar - steady.q_mvar)[acting]
                columns.append((readings(after) - readings(steady) - by_units)[:, None] / trial)
                groups.append(group)
                lowest.append(-down)
                highest.append(up)
        if not lowest:
            return None
        vm_pu_per_move, per_move = np.vsplit(np.hstack(columns), [len(steady.state.vm_pu)])
        overloads, loadings = self._overloads, []
        for ceiling_percent, cost in (
            (overloads.limit_percent[branch], 1.0),
            (overloads.protected_percent[branch], _PROTECTED_PER_PERCENT),
        ):
            aim_percent = ceiling_percent - overloads.margin_percent
            every = LinearLoadings(
                branch, percent, per_move, aim_percent, np.full(len(branch), cost)
            )
            loadings.append(every.only(np.isfinite(ceiling_percent)))
        scale = _MOVE_PU / np.maximum(np.abs(vm_pu_per_move).max(axis=0), 1e-6)
        return _Model(
            acting,
            groups,
            vm_pu_per_move.real,
            loadings,
            np.array(lowest),
            np.array(highest),
            scale,
        )

    def _predicted(
        self, plant: ControlledGrid, steady: Steady, model: _Model, moves: Floats
    ) -> float:
        """Return the breach that the linear model expects."""
        vm_pu = steady.state.vm_pu + model.vm_pu_per_move @ moves
        loading = np.zeros(len(steady.state.loading_percent))
        ends = model.loadings[0]
        np.maximum.at(loading, ends.branch, np.abs(ends.percent + ends.per_move @ moves))
        state = replace(steady.state, vm_pu=vm_pu, loading_percent=loading)
        return self._breach(plant, replace(steady, state=state))

    def _least_move(
        self,
        plant: ControlledGrid,
        steady: Steady,
        model: _Model,
        move_cost: float,
        tap_steps: Floats | None = None,
    ) -> Floats:
        units, scale = int(model.acting.sum()), model.scale
        if tap_steps is not None and not units:
            return tap_steps
        lowest, highest = np.clip(
            [model.lowest, model.highest] / scale, -_FARTHEST_MOVE, _FARTHEST_MOVE
        )
        if tap_steps is not None:
            lowest[units:] = highest[units:] = tap_steps / scale[units:]
        reluctance = np.where(np.arange(len(scale)) < units, _MVAR_RELUCTANCE, _TAP_RELUCTANCE)
        slopes, buses = model.vm_pu_per_move * scale / _MOVE_PU, plant.units.buses[model.acting]

        program = QuadraticProgram("coordinated voltage control")
        move_cost /= _BASE_BREACH
        moves = program.variables(0 * scale, move_cost * reluctance, highest, lowest)
        rises = program.variables(np.zeros(units), move_cost / self._weights[model.acting])
        rows = program.rows(np.zeros(units), equal=True)
        program.add(rows, moves, slopes[buses])
        program.add(rows, rises, -np.ones(units))
        ones = np.ones(len(slopes))
        for way, bound_pu, weight in zip(
            (-1, 1), voltage_range_pu(plant), (_LOW_PER_PU * ones, _HIGH_PER_PU * ones), strict=True
        ):
            weight[buses] = _SETPOINT_PER_PU
            room = way * (bound_pu - steady.state.vm_pu) / _MOVE_PU
            rows = program.rows(np.minimum(room, _FARTHEST_MOVE / 5))
            program.add(rows, moves, way * slopes)
            program.add(rows, program.variables(weight / _LOW_PER_PU, upper=np.inf * ones), -ones)
        for each in model.loadings:
            # The others matter only if the move proves to overload them, in the next step.
            near = np.abs(each.percent) > _NEAR_LIMIT_SHARE * each.ceiling_percent
            each.only(near).in_terms_of(0 * scale, np.diag(scale)).add_to(
                program, moves, _BASE_BREACH
            )
        return np.asarray(program.minimise()[0][moves] * scale)

    def _controls(
        self, plant: ControlledGrid, steady: Steady, model: _Model, moves: Floats
    ) -> Controls:
        """A unit holds the voltage that the model expects, or stays at a reactive limit."""
        units, now, acting = plant.units, steady.controls, model.acting
        vm_pu = (steady.state.vm_pu + model.vm_pu_per_move @ moves)[units.buses]
        q_mvar, count = steady.q_mvar.copy(), int(acting.sum())
        q_mvar[acting] += moves[:count]
        fixed_mvar = np.full(len(q_mvar), np.nan)
        for limit_mvar in (units.q_min_mvar, units.q_max_mvar):
            fixed_mvar = np.where(abs(q_mvar - limit_mvar) < _AT_LIMIT_MVAR, limit_mvar, fixed_mvar)
        return Controls(
            self._tapped(now.taps, model.groups, moves[count:].tolist(), self._whole_steps),
            np.where(acting, vm_pu.clip(units.vm_min_pu, units.vm_max_pu), now.vm_pu),
            np.where(acting, fixed_mvar, now.q_mvar),
        )

    @staticmethod
    def _tapped(
        taps: tuple[float, ...], groups: list[list[Tap]], steps: list[float], whole: bool
    ) -> tuple[float, ...]:
        positions = list(taps)
        for group, step in zip(groups, steps, strict=True):
            for tap in group if abs(step) > 1e-6 else []:
                positions[tap.place] = tap.moved(positions[tap.place], step, whole)
        return tuple(positions)
