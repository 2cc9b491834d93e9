"""How far payloads depart from the responses that were learnt before them."""

import numpy as np

from ..arrays import Complexes, Samples
from .canceller import Cancelled
from .equaliser import MAIN
from .pilots import mean_power
from .response import LAGS

_ECHO_LAGS = LAGS != 0
# Times the noise in a tap. Noise alone passes the first once in a thousand payloads, which costs
# those a little key, and the second hardly ever.
_SIGNIFICANT, _SURE = 10, 16
_MEMORY_FRAMES = 8


class DepartureMeter:
    """Compares the echoes of the AN and of the message in each payload with what was foreseen.

    Responses are averaged over many frames, so they lag a room that changes. This does not.

    Attributes:
        mismatch: The share of the message by which the two differ unforeseen.
        is_lasting: Whether the recent payloads together are sure of a difference.
    """

    def __init__(self) -> None:
        self.mismatch, self.is_lasting = 0.0, False
        self._mean, self._mean_noise = np.zeros(LAGS.size - 1, complex), 0.0

    def add(
        self, payload: Cancelled, message: Samples, foreseen: Complexes, learnt_error: float
    ) -> None:
        """Measure one payload.

        Args:
            payload: With the AN as its learnt response would have it.
            message: The symbols that were decided.
            foreseen: The AN's taps beyond that, less those of the message, at `OUTPUT_LAGS`.
            learnt_error: The share of noise in the responses that `foreseen` comes from.
        """
        rest = payload.before - payload.echo - message
        seen = _taps(rest, payload.echo) - _taps(rest, message)
        taps = (seen - foreseen[MAIN + LAGS])[_ECHO_LAGS]
        noise = mean_power(rest) / rest.size * (1 / payload.an_power + 1 / mean_power(message))
        weight, floor = 1 / _MEMORY_FRAMES, learnt_error / LAGS.size
        self._mean += weight * (taps - self._mean)
        self._mean_noise = (1 - weight) ** 2 * self._mean_noise + weight**2 * noise
        lasting = _energy_above(self._mean, _SURE * (self._mean_noise + floor))
        self.mismatch = max(_energy_above(taps, _SIGNIFICANT * noise), lasting)
        self.is_lasting = lasting > 0


def _energy_above(taps: Complexes, least_power: float) -> float:
    powers = np.abs(taps) ** 2
    return float(powers[powers > least_power].sum())


def _taps(heard: Samples, known: Samples) -> Complexes:
    """At `LAGS`, by correlation: shifts of a white sequence are all but orthogonal."""
    padded = np.pad(heard, (-LAGS[0], LAGS[-1]))
    return np.asarray(np.correlate(padded, known) / (mean_power(known) * known.size), complex)
