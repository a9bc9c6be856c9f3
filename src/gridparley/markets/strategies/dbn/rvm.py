"""Sparse Bayesian regression: the relevance vector machine of Tipping (2001)."""

from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats

_WIDTH_PER_INPUT = 8.0
_CENTRES = 50
_FIRST_NOISE, _LEAST_NOISE = 0.1, 1e-6
_IRRELEVANT = 1e6
"""A weight with a prior this precise is zero, and its basis is dropped."""
_SETTLED, _PASSES = 1e-3, 100


def design(inputs: Floats, centres: Floats, width: float) -> Floats:
    """[sample, basis]: a constant, then a Gaussian kernel about each centre."""
    squared = (inputs**2).sum(axis=1)[:, None] - 2 * inputs @ centres.T + (centres**2).sum(axis=1)
    bases = np.ones((len(inputs), len(centres) + 1))
    np.exp(squared / -width, out=bases[:, 1:])
    return bases


@dataclass(frozen=True)
class Posterior:
    """Of the weights, with the prior precisions and the noise variance that it suggests next."""

    mean: Floats
    root: Floats
    """The covariance is `root @ root.T`."""
    noise: float
    next_precisions: Floats
    next_noise: float

    def predict(self, bases: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of the target at each sample."""
        return bases @ self.mean, self.noise + ((bases @ self.root) ** 2).sum(axis=1)


def posterior(table: Floats, samples: int, precisions: Floats, noise: float) -> Posterior:
    """`table` has a column for each basis and then the targets. Its QR triangle serves as well.

    Wide kernels are so nearly alike that the normal equations turn singular; QR does not.
    """
    prior = np.eye(len(precisions), len(precisions) + 1) * np.sqrt(precisions)[:, None]
    triangle = _triangle(np.vstack([table / np.sqrt(noise), prior]))
    root = np.asarray(np.linalg.inv(triangle[:-1, :-1]), dtype=float)
    mean = root @ triangle[:-1, -1]
    determined = np.maximum(1 - precisions * (root**2).sum(axis=1), 1e-12)
    misfit = table[:, -1] - table[:, :-1] @ mean
    return Posterior(
        mean,
        root,
        noise,
        determined / np.maximum(mean**2, 1e-30),
        max(float(misfit @ misfit / max(samples - determined.sum(), 1e-6)), _LEAST_NOISE),
    )


class Regression:
    """A Gaussian for the target given the inputs, which are [sample, input]."""

    def __init__(self, inputs: Floats, targets: Floats) -> None:
        self._origin, self._level = inputs.mean(axis=0), float(targets.mean())
        self._scale, self._spread = _spread(inputs), float(_spread(targets))
        self._width = _WIDTH_PER_INPUT * inputs.shape[1]
        scaled, targets = (
            (inputs - self._origin) / self._scale,
            (targets - self._level) / self._spread,
        )
        ranks = np.linspace(0, len(scaled) - 1, min(_CENTRES, len(scaled))).round().astype(int)
        # Slopes repeat, and rounding error must not decide their order.
        centres = scaled[np.argsort(scaled[:, 0].round(4), kind="stable")[ranks]]

        table = _triangle(np.c_[design(scaled, centres, self._width), targets])
        kept, precisions, noise = np.arange(len(ranks) + 1), np.ones(len(ranks) + 1), _FIRST_NOISE
        self.settled = False
        """Whether the precisions came to rest. The posterior is exact for them either way."""
        for _ in range(_PASSES):
            found = posterior(table, len(targets), precisions, noise)
            change = np.abs(np.log(found.next_precisions / precisions)).max()
            precisions, noise = found.next_precisions, found.next_noise
            if precisions.max() > _IRRELEVANT:
                relevant = precisions <= _IRRELEVANT
                relevant[precisions.argmin()] = True
                kept, precisions = kept[relevant], precisions[relevant]
                table = table[:, np.append(relevant, True)]
            if change < _SETTLED or precisions.min() > _IRRELEVANT:
                self.settled = True
                break
        self._weights = posterior(table, len(targets), precisions, noise)
        self._centres, self._first = centres[kept[kept > 0] - 1], int(kept[0] > 0)

    @property
    def relevance_vectors(self) -> int:
        return len(self._centres)

    def predict(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation at each sample."""
        bases = design((inputs - self._origin) / self._scale, self._centres, self._width)
        mean, variance = self._weights.predict(bases[:, self._first :])
        return self._level + self._spread * mean, self._spread * np.sqrt(variance)


def _spread(values: Floats) -> Floats:
    """The standard deviation, with a floor so that rounding in a constant is not magnified."""
    return np.asarray(np.maximum(values.std(axis=0), 1e-6 * np.abs(values).max(axis=0) + 1e-9))


def _triangle(table: Floats) -> Floats:
    return np.asarray(np.linalg.qr(table, mode="r"))
