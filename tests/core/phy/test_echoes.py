"""Equalisers, the AN's filter and the bound on the relay, against figures worked out apart."""

import numpy as np
import pytest

from relayveil.core.phy.equaliser import Equaliser
from relayveil.core.phy.fir import fir
from relayveil.core.phy.pulse import matched_filter, shape
from relayveil.core.phy.response import (
    BINS,
    PULSE_SPECTRUM,
    ResponseEstimator,
    delay_spread_symbols,
    mismatch,
    response_of,
    spectrum_of,
)
from relayveil.core.phy.shaping import design_shaping, filter_spectrum
from relayveil.core.phy.spectra import LinkSpectra

UP, DOWN = [1, 0, 0.5j, 0, 0.2], [1, 0, 0.35 - 0.35j, 0.1 + 0.05j]


def response(*paths):
    spectra = (np.fft.fft(taps / np.linalg.norm(taps), BINS) for taps in map(np.array, paths))
    return response_of(PULSE_SPECTRUM * np.prod(list(spectra), axis=0))


def gaussian(rng, count):
    return rng.normal(0, 0.5**0.5, 2 * count).view(complex).astype(np.complex64)


@pytest.mark.parametrize("first_lag", [-40, -3, 0, 5])
def test_the_filter_is_a_convolution(first_lag):
    rng = np.random.default_rng(1)
    samples, taps = gaussian(rng, 30), gaussian(rng, 50)
    expected = np.pad(np.convolve(samples, taps), 50)[50 - first_lag :][:30]
    assert fir(samples, taps, first_lag) == pytest.approx(expected, abs=1e-4)


def test_a_learnt_equaliser_reaches_the_mmse_figure():
    rng, count, noise = np.random.default_rng(2), 20_000, 10**-2.03
    symbols = gaussian(rng, count)
    samples = np.convolve(shape(symbols, 0, 2, 2 * count), UP / np.linalg.norm(UP))[: 2 * count]
    samples = (samples + noise**0.5 * gaussian(rng, 2 * count)).astype(np.complex64)
    received = np.stack([matched_filter(samples, late, 2, count) for late in (0, 1)])
    path = ResponseEstimator()
    path.add(received, symbols, np.arange(100, 5000))
    assert mismatch(path.response, response(UP)) < 2 * path.error < 3e-4
    output = Equaliser.design(path.response, noise).apply(received)
    output /= np.vdot(symbols, output) / np.vdot(symbols, symbols)
    assert -10 * np.log10(np.mean(np.abs(output - symbols) ** 2)) == pytest.approx(17.0, abs=0.15)


def test_shaped_an_has_the_messages_response():
    own, message = response(DOWN, DOWN), response(UP, DOWN)
    taps, _ = design_shaping(spectrum_of(own), message)
    assert mismatch(own, message) > 0.2
    assert mismatch(response_of(spectrum_of(own) * filter_spectrum(taps)), message) < 1e-4


@pytest.mark.parametrize(
    ("up", "down", "peak_db"),
    [
        (UP, UP, 0),
        ([1, 0.1j], [1, 0.07 - 0.07j], 6.4),
        ([1, 0.3j, 0, 0.1], [1, 0.2 - 0.2j, 0.1 + 0.05j], 15.0),
    ],
)
def test_the_relays_peak_sinr_is_seen_through_the_second_hop(up, down, peak_db):
    spectra = LinkSpectra(response(up, down), response(down, down))
    snr, anr = (100 * in_band(taps) for taps in (up, down))
    assert 10 * np.log10(spectra.peak_sinr(snr, anr)) == pytest.approx(peak_db, abs=0.7)


def in_band(taps):
    return np.mean(PULSE_SPECTRUM * np.abs(np.fft.fft(taps, BINS)) ** 2) / np.linalg.norm(taps) ** 2


@pytest.mark.parametrize(("echo", "delay_symbols"), [(0, 1), (0.1, 0.5), (0.3, 2), (0.5, 4)])
def test_the_delay_spread_of_two_paths(echo, delay_symbols):
    """In quadrature, so that their powers add even where the pulse cannot tell them apart."""
    taps = np.zeros(round(2 * delay_symbols) + 1, complex)
    taps[0], taps[-1] = 1, 1j * echo
    exact, clean = delay_symbols * echo / (1 + echo**2), response(taps)
    assert delay_spread_symbols(clean) == pytest.approx(exact, abs=0.002)
    error = 1e-4  # taken for echoes, this alone would spread by 0.08 symbols
    noise = gaussian(np.random.default_rng(1), clean.size).reshape(clean.shape)
    noisy = clean + noise * np.sqrt(error * np.mean(np.abs(clean) ** 2))
    assert delay_spread_symbols(noisy, error) == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("angle_deg", [0, 45, 135, 180])
def test_a_near_echo_has_a_delay_spread_at_any_angle(angle_deg):
    """In phase with the direct path, a part of it is only a delay."""
    spread = delay_spread_symbols(response([1, 0.1 * np.exp(1j * np.radians(angle_deg))]))
    assert 0.025 < spread < 0.05
