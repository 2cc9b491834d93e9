"""A path's response to one symbol after the matched filter, at two samples a symbol.

A signal at that rate is held as two rows: the samples on the symbols, and those half a symbol
later. Responses are held in the same way, over the lags `LAGS`.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, Complexes, Samples
from .fir import fir
from .pulse import pulse_spectrum

# Room for the pulse's own tails, and for four symbols of echo on each of two hops.
LAGS = np.arange(-8, 16)
BINS = 256
PULSE_SPECTRUM = pulse_spectrum(BINS)
_SAMPLE_LAGS = 2 * LAGS + np.c_[:2]
_SLOPE = 4j * np.pi * np.fft.fftfreq(BINS)  # differentiates by time in symbols
_MEMORY_FRAMES = 64
_ROUGH_FRAMES = 3  # read before the carrier and the clock have settled, and soon forgotten
_RESTART_FRAMES = 8  # what a restart counts as: the carrier and the clock are still settled
_SIGNIFICANT = 3  # times the error that noise alone leaves in an estimate
_ECHO = 10  # times the noise in one sample of a response: noise passes it once in 450 responses
_CHANGED = 8  # times the misfit that noise alone explains


def spectrum_of(response: Complexes) -> Complexes:
    padded = np.zeros(BINS, complex)
    padded[_SAMPLE_LAGS] = response
    return np.fft.fft(padded)


def response_of(spectrum: Array) -> Complexes:
    return np.asarray(np.fft.ifft(spectrum)[_SAMPLE_LAGS], complex)


FLAT = response_of(PULSE_SPECTRUM)  # of a path with no echo
_FLAT_SPECTRUM, _TIMED_FLAT_SPECTRUM = spectrum_of(FLAT), spectrum_of(FLAT * _SAMPLE_LAGS / 2)


def energy(values: Array) -> float:
    return float(np.vdot(values, values).real)


def through(response: Complexes, symbols: Samples) -> Samples:
    """Both rows of what these symbols become."""
    return np.stack([fir(symbols, row, LAGS[0]) for row in response])


def mismatch(response: Complexes, wanted: Complexes, any_delay: bool = True) -> float:
    """The share of a response's energy that is not another's, at some gain and small delay."""
    if not any_delay:
        return 1 - abs(complex(np.vdot(wanted, response))) ** 2 / energy(wanted) / energy(response)
    basis = np.stack([wanted.ravel(), _slope(wanted).ravel()], axis=1)
    gain, late = np.linalg.solve(basis.conj().T @ basis, basis.conj().T @ response.ravel())
    fitted = basis @ [gain, gain * (late / gain).real]
    return energy(response.ravel() - fitted) / energy(response)


def delay_spread_symbols(response: Complexes, error: float = 0.0) -> float:
    """The rms spread of a path's delays, as far as the pulse's band shows them.

    Weighting the path's taps by their delays gives a spectrum D, where the taps give H. The spread
    is what no one delay explains of D. Both are found times the square of the pulse's spectrum, so
    that nothing is divided by its edges. `error` is the share of `response` that is noise.
    """
    direct = FLAT * np.vdot(FLAT, response) / energy(FLAT)
    # Noise would pass for late echoes, which weigh the most.
    is_echo = np.abs(response - direct) ** 2 > _ECHO * error * energy(response) / response.size
    response = np.where(is_echo.any(axis=0), response, direct)
    plain, timed = spectrum_of(response), spectrum_of(response * _SAMPLE_LAGS / 2)
    taps, delayed = plain * _FLAT_SPECTRUM, timed * _FLAT_SPECTRUM - plain * _TIMED_FLAT_SPECTRUM
    mean_delay = np.vdot(taps, delayed).real / energy(taps)
    return math.sqrt(energy(delayed - mean_delay * taps) / energy(taps))


def _slope(response: Complexes) -> Complexes:
    return response_of(spectrum_of(response) * _SLOPE)


class ResponseEstimator:
    """Least squares over many frames, each of which has a complex gain of its own.

    With `holds_timing`, a frame's timing error is left to the loop that tracks it. Otherwise the
    two would push each other along.
    """

    def __init__(self, start: Complexes = FLAT, holds_timing: bool = False) -> None:
        self.response, self.frames = start, 0
        self.error = 1.0  # the share of `response`'s energy that is noise, or somewhat more
        self._holds_timing = holds_timing
        self._gram = np.zeros((LAGS.size, LAGS.size), complex)
        self._cross = np.zeros((LAGS.size, 2), complex)

    def add(self, received: Samples, symbols: Samples, rows: Array) -> Complexes:
        """Learn from some positions in a slot, and return what is left unexplained there."""
        padded = np.concatenate([np.zeros(LAGS[-1]), symbols, np.zeros(-LAGS[0])])
        shifts = sliding_window_view(padded, LAGS.size)[rows, ::-1]
        adjoint, seen = shifts.conj().T, received[:, rows].T.astype(complex)
        expected = shifts @ self.response.T
        gain = np.vdot(expected, seen) / energy(expected)
        if not abs(gain) > 0:
            return seen.T
        seen /= gain
        if self._holds_timing:
            slope = shifts @ _slope(self.response).T
            seen -= slope * np.vdot(slope, seen - expected).real / energy(slope)
        gram, cross = adjoint @ shifts, adjoint @ seen
        ridge = np.eye(LAGS.size) * 1e-7 * gram[0, 0].real
        alone = np.linalg.solve(gram + ridge, cross)
        misfit = energy(seen - shifts @ alone) / (2 * (rows.size - LAGS.size)) + 1e-9
        explained = energy(shifts @ (alone - self.response.T)) / (2 * LAGS.size)
        if explained > _CHANGED * misfit and self.frames > _ROUGH_FRAMES:
            self.frames = max(self.frames // 4, _ROUGH_FRAMES)  # the room has changed
        self.frames += 1
        kept = 1 - max(1.5 / self.frames, 1 / _MEMORY_FRAMES)
        kept = kept if self.frames > _ROUGH_FRAMES else 0.2
        self._gram = kept * self._gram + gram / misfit
        self._cross = kept * self._cross + cross / misfit
        inverse = np.linalg.inv(self._gram + ridge / misfit)
        self.response = (inverse @ self._cross).T
        self.error = 2 * float(inverse.trace().real) / energy(self.response)
        return np.asarray(gain * (seen - shifts @ self.response.T).T)

    def restart(self) -> None:
        """Forget the frames so far, but start from their response."""
        self.frames, self.error = min(self.frames, _RESTART_FRAMES), 1.0
        self._gram, self._cross = np.zeros_like(self._gram), np.zeros_like(self._cross)

    def differs_from(
        self, wanted: Complexes, wanted_error: float, least: float, any_delay: bool = True
    ) -> bool:
        """Whether the mismatch stands out of the noise, and is a greater share than `least`."""
        noise = _SIGNIFICANT * (self.error + wanted_error)
        return mismatch(self.response, wanted, any_delay) > noise + least
