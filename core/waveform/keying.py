"""Predicting the key θh − θg a few frames ahead, and measuring how well that goes."""

import cmath
import math
from collections import deque

import numpy as np

_STEPS_KEPT = 48
_STEPS_NEEDED = 6
_ERRORS_KEPT = 128
_OUTLIER_RAD = 0.35
_MEDIAN_TO_DEVIATION = 1.4826
# How much of each new measurement is taken. The first suits a wandering phase, the last a noisy
# measurement of a steady one.
_GAINS = (1.0, 0.5, 0.15)


class KeyPredictor:
    """The key turns by a near-constant step each frame. Only that step modulo 2π matters."""

    def __init__(self) -> None:
        self._frame: int | None = None
        self._measured = 0.0
        self._smoothed = [0.0] * len(_GAINS)
        self._misfit = [0.0] * len(_GAINS)
        self._steps: deque[complex] = deque(maxlen=_STEPS_KEPT)
        self._step = 0.0
        self._errors: deque[float] = deque(maxlen=_ERRORS_KEPT)

    def observe(self, frame: int, key_rad: float) -> None:
        frames = None if self._frame is None else frame - self._frame
        if frames == 1:
            self._steps.append(cmath.exp(1j * (key_rad - self._measured)))
            # A new fading draw is a jump, not a change of frequency.
            mean = sum(self._steps)
            least = math.cos(_OUTLIER_RAD) * abs(mean)
            usual = sum(step for step in self._steps if (step * mean.conjugate()).real >= least)
            self._step = cmath.phase(usual or mean)
        for i, gain in enumerate(_GAINS):
            surprise = math.remainder(key_rad - self._smoothed[i] - self._step, math.tau)
            if frames == 1 and self.predicts and abs(surprise) < _OUTLIER_RAD:
                self._misfit[i] += (surprise**2 - self._misfit[i]) / 64
                self._smoothed[i] = key_rad - (1 - gain) * surprise
            else:
                self._smoothed[i] = key_rad
        self._frame, self._measured = frame, key_rad

    @property
    def predicts(self) -> bool:
        return len(self._steps) >= _STEPS_NEEDED

    def predict(self, frame: int) -> float:
        if self._frame is None:
            return 0.0
        best = self._smoothed[self._misfit.index(min(self._misfit))]
        return math.remainder(best + self._step * (frame - self._frame), math.tau)

    def score(self, error_rad: float) -> None:
        """Record by how much a prediction missed."""
        self._errors.append(abs(error_rad))

    @property
    def scores(self) -> int:
        return len(self._errors)

    def typical_error_rad(self) -> float:
        """The deviation of recent misses, by their median, so that rare jumps do not count."""
        return _MEDIAN_TO_DEVIATION * float(np.median(self._errors))


def keying_limit_rad(law, h, g):
    return math.radians(20) if law.keyed and law.name in ("two-point", "constant") else math.inf
