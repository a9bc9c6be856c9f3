"""The retailer's models of the air conditioners' total power, given the day's prices."""

import warnings
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gridparley.arrays import Floats

_RIDGE = 0.14
"""In units of the squared span of prices. All rows have the same mean, so it cannot be zero."""
_HIDDEN_UNITS, _WEIGHT_DECAYS, _FOLDS = 25, (0.3, 1.0, 3.0, 10.0), 3
MAX_TRAINING_ITERATIONS = 1000


class LoadModel(Protocol):
    def predict_kw(self, prices: Floats) -> Floats: ...

    def slopes(self, prices: Floats) -> Floats:
        """By the hour of the load, then the hour of the price."""


@dataclass(frozen=True)
class Linear:
    matrix: Floats
    intercept_kw: Floats

    def predict_kw(self, prices: Floats) -> Floats:
        return self.matrix @ prices + self.intercept_kw

    def slopes(self, prices: Floats) -> Floats:
        return self.matrix


@dataclass(frozen=True)
class Neural:
    """One hidden layer of tanh units, between two linear maps."""

    inner: Linear
    outer: Linear

    def predict_kw(self, prices: Floats) -> Floats:
        return self.outer.predict_kw(np.tanh(self.inner.predict_kw(prices)))

    def slopes(self, prices: Floats) -> Floats:
        gain = 1 - np.tanh(self.inner.predict_kw(prices)) ** 2
        return self.outer.matrix * gain @ self.inner.matrix


class Learner(Protocol):
    def fit(self, prices: Floats, kw: Floats) -> tuple[LoadModel, bool]:
        """Rows are exchanges. Also says whether the fit came to its end."""


@dataclass(frozen=True)
class LinearLearner:
    span_per_kwh: float

    def fit(self, prices: Floats, kw: Floats) -> tuple[LoadModel, bool]:
        x, y = (prices - prices.mean(axis=0)) / self.span_per_kwh, kw - kw.mean(axis=0)
        gram = x.T @ x + _RIDGE * np.eye(x.shape[1])
        matrix = np.linalg.solve(gram, x.T @ y).T / self.span_per_kwh
        return Linear(matrix, kw.mean(axis=0) - matrix @ prices.mean(axis=0)), True


class NeuralLearner:
    """The first fit sets the scales and the weight decay. Later fits go on from the last."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._network: Any = None

    def fit(self, prices: Floats, kw: Floats) -> tuple[LoadModel, bool]:
        from sklearn.exceptions import ConvergenceWarning

        if self._network is None:
            self._inputs, self._outputs = _Scale.of(prices), _Scale.of(kw)
        x, y = self._inputs.apply(prices), self._outputs.apply(kw)
        # The status is returned instead.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            self._network = self._network or self._cross_validated(x, y)
            self._network.fit(x, y)

        (first, second), (first_bias, second_bias) = self._network.coefs_, self._network.intercepts_
        inward, outward = first.T / self._inputs.size, second.T * self._outputs.size
        model = Neural(
            Linear(inward, first_bias - inward @ self._inputs.centre),
            Linear(outward, second_bias * self._outputs.size + self._outputs.centre),
        )
        return model, self._network.n_iter_ < MAX_TRAINING_ITERATIONS

    def _cross_validated(self, x: Floats, y: Floats) -> Any:
        from sklearn.model_selection import GridSearchCV
        from sklearn.neural_network import MLPRegressor

        network = MLPRegressor(
            hidden_layer_sizes=(_HIDDEN_UNITS,),
            activation="tanh",
            solver="lbfgs",
            max_iter=MAX_TRAINING_ITERATIONS,
            tol=1e-3,
            random_state=self._seed,
        )
        search = GridSearchCV(
            network,
            {"alpha": _WEIGHT_DECAYS},
            scoring="neg_mean_absolute_error",
            cv=_FOLDS,
            refit=False,
            error_score="raise",
        )
        return network.set_params(warm_start=True, **search.fit(x, y).best_params_)


@dataclass(frozen=True)
class _Scale:
    centre: Floats
    size: float

    @classmethod
    def of(cls, rows: Floats) -> "_Scale":
        centre = rows.mean(axis=0)
        return cls(centre, max(float((rows - centre).std()), 1e-9))

    def apply(self, rows: Floats) -> Floats:
        return (rows - self.centre) / self.size
