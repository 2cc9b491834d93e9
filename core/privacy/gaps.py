"""Finds the symbols of a frame that had no AN, once its codewords are known."""

import numpy as np

from ..arrays import Array, Floats

_STRAY = 12  # times the noise's power: noise alone passes it once in a hundred frames of 1600
_REACH_SYMBOLS = 6  # weak AN symbols leave no trace, so a stray one marks its neighbours too


def bare_symbols(errors_over_noise: Floats) -> Array:
    """Where the AN was missing, cancelling it has put it in, and the error is far over the noise.

    `errors_over_noise` is each cleaned sample's squared distance from the symbol that was sent.
    """
    is_stray = ~(errors_over_noise <= _STRAY)
    near = np.convolve(is_stray, np.ones(2 * _REACH_SYMBOLS + 1))
    return np.asarray(near[_REACH_SYMBOLS:-_REACH_SYMBOLS] > 0)
