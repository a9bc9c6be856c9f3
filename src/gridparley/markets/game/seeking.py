"""Extremum seeking, one common period of the dithers at a time.

Each player adds `a sin(w t)` to its price and correlates its payoff with that signal, which gives
the payoff's slope. The correlation at twice the frequency gives the curvature, and sets the gain.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gridparley.arrays import Floats

MAX_PHASE_LAG_RAD = 0.05
"""A dither much faster than the award's lag would bias the slope."""
# Both relative to the amplitude given.
_FINAL_AMPLITUDE = 2.0**-10
_LARGEST_AMPLITUDE = 64.0

Payoffs = Callable[[Floats, Floats], Floats]
"""(mean prices [player], dither [sample, player]) -> payoffs [sample, player]."""


@dataclass(frozen=True)
class Dither:
    base_rad_s: float
    wave: Floats
    """sin(w t) over one common period, as [sample, player]."""

    @classmethod
    def of(cls, frequencies_rad_s: Sequence[int | None], lag_s: float = 0.0) -> "Dither":
        """Players without a frequency get a free one. Raises ValueError for a clash."""
        given = [frequency for frequency in frequencies_rad_s if frequency is not None]
        if clashes := sorted({frequency for frequency in given if given.count(frequency) > 1}):
            raise ValueError(
                f"two sellers dither at {clashes[0]} rad/s, so each would follow the "
                "other's signal. Give distinct frequencies, or none"
            )
        # Sums and differences of odd harmonics are even, so they never fall on another player's.
        first = len(frequencies_rad_s) // 2 * 2 + 3
        free = (n for n in range(first, first + 4 * len(frequencies_rad_s), 2) if n not in given)
        harmonics = np.array([frequency or next(free) for frequency in frequencies_rad_s])
        fastest = int(harmonics.max())
        if given and fastest * lag_s > MAX_PHASE_LAG_RAD:
            raise ValueError(
                f"a dither of {fastest} rad/s is too fast for an award lag of {lag_s:g} s. "
                "Give no frequencies, and slower ones are chosen"
            )
        base_rad_s = min(1.0, MAX_PHASE_LAG_RAD / (fastest * lag_s)) if lag_s else 1.0
        common = math.gcd(*harmonics.tolist())
        samples = max(4 * fastest // common + 4, 64)
        phase = 2 * np.pi * np.arange(samples) / samples
        return cls(base_rad_s * common, np.sin(np.outer(phase, harmonics // common)))


def follow_with_lag(target: Floats, dither: Dither, lag_s: float) -> Floats:
    """The periodic solution of `lag dP/dt = target - P`. A period lasts over 100 lags."""
    if not lag_s:
        return target
    spectrum = np.fft.rfft(target, axis=0)
    response = 1 / (1 + 1j * lag_s * dither.base_rad_s * np.arange(len(spectrum)))
    return np.fft.irfft(spectrum * response[:, None], len(target), axis=0)


def seek(
    payoffs: Payoffs, start: Floats, amplitude: Floats, dither: Dither, max_periods: int
) -> tuple[Floats, bool]:
    """The prices reached, and whether they came to rest. The dither shrinks as they do."""
    wave = dither.wave
    slope_probe = 2 * wave / len(wave)
    bend_probe = 16 * (wave**2 - 0.5) / len(wave)
    price, gain, last_step = start.astype(float), np.full(len(start), 0.5), np.zeros(len(start))
    size, most, travelling = 0.25, _LARGEST_AMPLITUDE, np.zeros(len(start), dtype=int)
    for _ in range(max_periods):
        payoff = payoffs(price, size * amplitude * wave)
        payoff = payoff - payoff.mean(axis=0)
        # Both are per dither amplitude, so the Newton step is too. It is trusted up to one.
        slope, bend = (slope_probe * payoff).sum(axis=0), (bend_probe * payoff).sum(axis=0)
        step = slope / np.maximum(np.maximum(np.abs(bend), np.abs(slope)), 1e-300)
        gain = np.where(step * last_step < 0, 0.6 * gain, np.minimum(1.15 * gain, 1.0))
        price += gain * step * size * amplitude
        travelling = np.where(step * last_step > 0.1, travelling + 1, 0)
        largest, last_step = np.abs(step).max(), step
        if travelling.max() >= 12:
            size, travelling = min(2 * size, most), 0 * travelling
        elif size > _FINAL_AMPLITUDE and largest < 0.02:
            # Never grow back: a large dither rests elsewhere, and the search would cycle.
            size = most = size / 2
        elif largest < 1e-3:
            return price, True
    return price, False
