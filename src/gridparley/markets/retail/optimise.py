"""The best prices under a model of the load."""

import numpy as np

from gridparley.arrays import Floats
from gridparley.markets.retail.models import Linear, LoadModel
from gridparley.markets.retail.options import Objective
from gridparley.markets.retail.terms import Band, Terms
from gridparley.solver import QuadraticProgram

_BAND_WEIGHT = 100.0
"""The cost of leaving the band, in scaled units. A band that cannot be kept is left least."""
MAX_SEARCH_ITERATIONS = 200


def best_prices(
    terms: Terms, model: LoadModel, objective: Objective, starts: list[Floats], band: Band | None
) -> tuple[Floats, bool]:
    """Also says whether the search ended at an optimum. If not, the model's tangent stood in."""
    problem = _Problem(terms, model, objective, starts[0], band)
    if isinstance(model, Linear):
        return problem.solve_tangent(), True
    found = [each for start in starts if (each := problem.search_from(start))]
    if found:
        return min(found, key=lambda each: each[0])[1], True
    return problem.solve_tangent(), False


class _Problem:
    """The unknowns are the prices, the peak, and each hour's distance from the band, all near 1.

    Its limits on the load read `on_load @ load + on_unknowns @ unknowns <= right`.
    """

    def __init__(
        self, terms: Terms, model: LoadModel, objective: Objective, near: Floats, band: Band | None
    ) -> None:
        self._terms, self._model, self._near = terms, model, near
        hours, span = len(near), terms.span_per_kwh
        self._hours = hours
        self._unit_kw = float(np.abs([model.predict_kw(near), terms.fixed_kw]).max()) or 1.0
        self._fixed, self._wholesale = (
            terms.fixed_kw / self._unit_kw,
            terms.wholesale_per_kwh / span,
        )
        self._profit_weights = terms.lengths_h * (objective == "profit")

        prices, peak, outside = np.split(np.eye(2 * hours + 1), [hours, hours + 1])
        self._cost = (objective == "peak") * peak[0] + _BAND_WEIGHT * outside.sum(axis=0)
        self._mean = terms.lengths_h @ prices
        self._mean_right = terms.lengths_h @ self._wholesale
        # Under profit the peak has no part, and is held at zero.
        reach = np.inf if objective == "peak" else 0.0
        self._lower = np.r_[np.full(hours, terms.low_per_kwh / span), -reach, np.zeros(hours)]
        self._upper = np.r_[
            np.full(hours, terms.high_per_kwh / span), reach, np.full(hours, np.inf)
        ]

        each, no_limit = np.eye(hours), np.full(hours, np.inf)
        band = band or Band(-no_limit, no_limit)
        right = np.r_[
            -self._fixed if objective == "peak" else no_limit,
            band.high_kw / self._unit_kw,
            -band.low_kw / self._unit_kw,
        ]
        used = np.isfinite(right)
        self._right, self._on_load = right[used], np.vstack([each, each, -each])[used]
        self._on_unknowns = -np.vstack([peak.repeat(hours, axis=0), outside, outside])[used]

    def _load(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The load, and its slopes by all the unknowns."""
        span = self._terms.span_per_kwh
        prices, slopes = unknowns[: self._hours] * span, np.zeros((self._hours, len(unknowns)))
        slopes[:, : self._hours] = self._model.slopes(prices) * span / self._unit_kw
        return self._model.predict_kw(prices) / self._unit_kw, slopes

    def _objective(self, unknowns: Floats) -> tuple[float, Floats]:
        load, slopes = self._load(unknowns)
        margin = self._profit_weights * (unknowns[: self._hours] - self._wholesale)
        gradient = self._cost - margin @ slopes
        gradient[: self._hours] -= self._profit_weights * (load + self._fixed)
        return float(self._cost @ unknowns - margin @ (load + self._fixed)), gradient

    def _room(self, unknowns: Floats) -> Floats:
        return self._right - self._on_load @ self._load(unknowns)[0] - self._on_unknowns @ unknowns

    def _room_slopes(self, unknowns: Floats) -> Floats:
        return -self._on_load @ self._load(unknowns)[1] - self._on_unknowns

    def _unknowns(self, prices: Floats) -> Floats:
        return np.r_[prices / self._terms.span_per_kwh, np.zeros(self._hours + 1)]

    def _prices(self, unknowns: Floats) -> Floats:
        return self._terms.nearest(unknowns[: self._hours] * self._terms.span_per_kwh)

    def solve_tangent(self) -> Floats:
        """Exact for a linear model, but that noise can bend its profit the wrong way.

        Such bends are flattened around `near`, which understates the profit everywhere else.
        """
        near, hours = self._unknowns(self._near), self._hours
        weighted = self._profit_weights[:, None] * self._load(near)[1][:, :hours]
        bends, directions = np.linalg.eigh(-weighted - weighted.T)

        program = QuadraticProgram("retail prices")
        columns = program.variables(self._objective(near)[1], None, self._upper, self._lower)
        program.add_curvature(
            columns[:hours], directions * bends.clip(0) @ directions.T, near[:hours]
        )
        program.add(program.rows(np.array([self._mean_right]), True), columns, self._mean[None])
        rows = -self._room_slopes(near)
        program.add(program.rows(self._room(near) + rows @ near), columns, rows)
        return self._prices(program.minimise()[0])

    def search_from(self, prices: Floats) -> tuple[float, Floats] | None:
        """A local optimum and its cost, if the search reaches one."""
        from scipy.optimize import Bounds, LinearConstraint, minimize

        constraints: list[object] = [
            LinearConstraint(self._mean, self._mean_right, self._mean_right)
        ]
        if self._right.size:
            constraints.append({"type": "ineq", "fun": self._room, "jac": self._room_slopes})
        found = minimize(
            self._objective,
            self._unknowns(prices),
            jac=True,
            method="SLSQP",
            bounds=Bounds(self._lower, self._upper),
            constraints=constraints,
            options={"maxiter": MAX_SEARCH_ITERATIONS, "ftol": 1e-7},
        )
        return (found.fun, self._prices(found.x)) if found.success else None
