import math

import numpy as np
import pytest
from scipy import stats
from statistics_checks import SIGMAS, assert_binomial

from relayveil.core.keystream import KeyStream
from relayveil.core.noise import CUT_OFF_SIGMAS, complex_noise


class Words:
    """A stream that gives chosen bits."""

    def __init__(self, radius, angle):
        self.words = np.column_stack([radius, angle]).astype(np.uint32).ravel()

    def read(self, start, count, dtype):
        return self.words.copy()


def test_both_tails_of_both_axes_out_to_five_sigma():
    stream, piece, pieces = KeyStream("tails", seed=1), 1 << 18, 1200
    far = []
    for index in range(pieces):
        axes = complex_noise(stream, index * piece, piece, power=2).view(np.float32)
        where = np.flatnonzero(np.abs(axes) > 3)
        far.append(np.column_stack([where % 2, axes[where]]))
    axis, value = np.concatenate(far).T
    for sigmas in (3, 3.5, 4, 4.5, 5):
        for part in (value[axis == 0], -value[axis == 0], value[axis == 1], -value[axis == 1]):
            assert_binomial(np.sum(part > sigmas), piece * pieces, stats.norm.sf(sigmas))
        assert_binomial(np.sum(abs(value) > sigmas), 2 * piece * pieces, 2 * stats.norm.sf(sigmas))


def test_it_is_white_circular_and_gaussian():
    noise = complex_noise(KeyStream("body", seed=2), 0, 1 << 20).astype(complex)
    assert stats.kstest(noise.view(float) * math.sqrt(2), "norm").pvalue > 1e-4
    assert stats.kstest(np.angle(noise), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-4
    assert abs(np.mean(noise**2)) < SIGMAS * math.sqrt(2 / noise.size)
    # A recycled pool would show as a peak at its length. Of a million lags, none passes 5.
    correlation = np.fft.ifft(np.abs(np.fft.fft(noise)) ** 2)[1:] / noise.size
    assert np.abs(correlation).max() < 5 / math.sqrt(noise.size)


def test_the_polynomials_match_the_library_functions():
    rng = np.random.default_rng(3)
    radius = np.geomspace(2, 2**32 - 2**22, 50_000).astype(np.int64)
    angle = rng.integers(0, 2**32, radius.size)
    noise = complex_noise(Words(radius, angle), 0, radius.size)
    expected_radius = np.sqrt(-np.log(((radius >> 1) + 0.5) / 2**31))
    turn = np.exp(0.5j * np.pi * angle.astype(np.uint32).view(np.int32) / 2**31)
    expected = expected_radius * np.where(angle & 1, -turn.conj(), turn)
    assert np.abs(noise - expected).max() < 3e-6


def test_the_documented_cut_off_is_the_largest_sample():
    extremes = complex_noise(Words([0, 2**32 - 1], [0, 0]), 0, 2, power=2)
    assert abs(extremes[0]) == pytest.approx(CUT_OFF_SIGMAS, rel=1e-6)
    assert round(CUT_OFF_SIGMAS, 2) == 6.66
    assert extremes[1] == 0


def test_samples_do_not_depend_on_how_reads_are_cut():
    whole = complex_noise(KeyStream("cut", seed=4), 0, 5000)
    stream = KeyStream("cut", seed=4)
    pieces = [complex_noise(stream, start, 5) for start in range(0, 5000, 5)]
    np.testing.assert_array_equal(np.concatenate(pieces), whole)
